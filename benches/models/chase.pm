// A cat and a mouse on a torus. The cat tends towards the mouse's row, and the mouse has a hole.
dtmc
const int N;

formula caught = cx = mx & cy = my;
formula home = mx = 0 & my = 0;

module cat
  cx : [0..N-1]; cy : [0..N-1];
  [step] !caught & cy < my -> 0.4 : (cy' = cy + 1) + 0.3 : (cx' = mod(cx + 1, N)) + 0.3 : true;
  [step] !caught & cy > my -> 0.4 : (cy' = cy - 1) + 0.3 : (cx' = mod(cx + 1, N)) + 0.3 : true;
  [step] !caught & cy = my -> 0.8 : (cx' = mod(cx + 1, N)) + 0.2 : (cy' = mod(cy + 1, N));
endmodule

module mouse
  mx : [0..N-1] init floor(N / 2); my : [0..N-1] init floor(N / 2);
  [step] true -> 0.5 : (mx' = mod(mx + N - 1, N)) + 0.5 : (my' = mod(my + 1, N));
endmodule

rewards true : 1; endrewards
