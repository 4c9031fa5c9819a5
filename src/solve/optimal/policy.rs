//! The greatest long-run ratio of two rewards, by policy iteration (Howard, "Dynamic Programming and Markov Processes",
//! 1960).

use rustc_hash::FxHashSet;

use crate::diagnostic::{Error, Result};
use crate::limits;
use crate::monitor::Monitor;
use crate::scc::Sccs;
use crate::solve::accuracy::{Approximation, SolverEffort, UNDERFLOW, constant};
use crate::solve::average::{Dissection, Elimination, Lanes, PoissonEquation, cheap_plan, unsolved};
use crate::solve::matrix::{Matrix, SparseEntry, largest_magnitude, merge};
use crate::solve::moves::{Moves, Policy, SubMdp};
use crate::sort::ColdSort;

/// A decision process in which each node can be reached from every other.
///
/// Every row is read as rates, so an immediate node seems to take time. That cancels out of the ratio.
pub struct Ratio {
    pub moves: Moves,
    /// For each row.
    pub reward: Vec<f64>,
    /// For each row, and not negative. A policy must keep on taking rows where this is positive.
    pub per: Vec<f64>,
}

/// What a policy with one recurrent class earns.
pub struct PolicyEvaluation {
    pub gain: Approximation,
    /// For each node, how much better it is to start there, and how far off that is likely to be.
    pub bias: Vec<f64>,
    noise: Vec<f64>,
}

impl PolicyEvaluation {
    /// How far off the advantage of a row of `node` is likely to be.
    pub fn margin(&self, node: usize, row: impl Iterator<Item = SparseEntry>) -> f64 {
        let away = row.filter(|entry| entry.0 as usize != node);
        away.map(|(next, p)| p * (self.noise[next as usize] + self.noise[node])).sum()
    }
}

/// Where policy iteration ends.
pub enum Optimum {
    Settled(PolicyEvaluation),
    /// The policy stays for ever among these nodes, and the divisor does not grow there.
    Timeless(Vec<u32>),
}

impl Ratio {
    /// The same problem with one node for each end component in which nothing is earned and the divisor stands still.
    /// A scheduler moves freely within those.
    pub fn without_idle_loops(self, monitor: &dyn Monitor) -> Result<Self> {
        let mut idle = SubMdp::whole(&self.moves);
        idle.retain(|row| self.reward[row] == 0.0 && self.per[row] == 0.0);
        let loops = idle.keep_end_components(monitor)?;
        if loops.is_empty() {
            return Ok(self);
        }
        let mut leader: Vec<u32> = (0..self.moves.node_count() as u32).collect();
        for nodes in &loops {
            nodes.iter().for_each(|&node| leader[node as usize] = nodes[0]);
        }
        let mut order: Vec<usize> = (0..leader.len()).collect();
        order.cold_sort_by_key(|&node| leader[node]);
        let classes = || order.chunk_by(|&a, &b| leader[a] == leader[b]);
        let mut class_of = vec![0; leader.len()];
        for (class, nodes) in (0..).zip(classes()) {
            nodes.iter().for_each(|&node| class_of[node] = class);
        }
        let mut ratio = Self { moves: Moves::new(Matrix::default()), reward: Vec::new(), per: Vec::new() };
        for nodes in classes() {
            for row in nodes.iter().flat_map(|&node| self.moves.rows_of(node)).filter(|&row| !idle.has(row)) {
                let mut entries = self.moves.rows.row(row).map(|(next, p)| (class_of[next as usize], p)).collect();
                merge(&mut entries);
                ratio.moves.rows.push_row(entries);
                ratio.reward.push(self.reward[row]);
                ratio.per.push(self.per[row]);
            }
            ratio.moves.end_node();
        }
        Ok(ratio)
    }

    /// Improves a `policy` for this `reward`, until no row is surely better.
    pub fn optimise(&self, reward: &[f64], policy: &mut Policy, effort: SolverEffort) -> Result<Optimum> {
        let selection = SubMdp::whole(&self.moves);
        let mut changed = vec![true; policy.len()];
        let mut seen = FxHashSet::default();
        let mut caution = 1.0;
        let mut root = None;
        for round in 0..limits::SOLVER_ITERATIONS {
            effort.monitor.tick("policies", round as u64, None)?;
            let class = self.keep_one_class(policy, &changed, &selection);
            if class.iter().all(|&node| self.per[policy[node as usize]] == 0.0) {
                return Ok(Optimum::Timeless(class));
            }
            // Only rounding can bring a policy back.
            if !seen.insert(std::hash::BuildHasher::hash_one(&rustc_hash::FxBuildHasher, &*policy)) {
                caution *= 16.0;
            }
            root = root.filter(|root| class.binary_search(root).is_ok());
            let mut evaluation = self.evaluate(reward, policy, &mut root, effort)?;
            let rows = class.iter().map(|&node| policy[node as usize]);
            let telling = rows.filter(|&row| reward[row] != 0.0 || self.per[row] > 0.0);
            if let Some(ratio) = constant(telling.map(|row| reward[row] / self.per[row])) {
                evaluation.gain = Approximation::exact(ratio);
            }
            self.improve(reward, policy, &mut changed, &evaluation, caution);
            if !changed.contains(&true) {
                return Ok(Optimum::Settled(evaluation));
            }
        }
        Err(undecided())
    }

    /// A policy that keeps coming back to one node where the divisor grows.
    pub fn first_policy(&self) -> Policy {
        let selection = SubMdp::whole(&self.moves);
        let first_row = |node: usize| self.moves.rows_of(node).start;
        let home = (0..self.moves.node_count()).find(|&node| self.per[first_row(node)] > 0.0);
        let targets: Vec<bool> = (0..self.moves.node_count()).map(|node| Some(node) == home).collect();
        selection.ways_to(&targets).into_iter().enumerate().map(|(node, way)| way.unwrap_or(first_row(node))).collect()
    }

    /// Picks a recurrent class, and leads to it from the nodes that might end up in another. A class with a
    /// changed row earns more than the last policy did.
    fn keep_one_class(&self, policy: &mut Policy, changed: &[bool], selection: &SubMdp) -> Vec<u32> {
        let successors = |node: usize| self.moves.rows.columns(policy[node]);
        let components = Sccs::new(policy.len(), 0..policy.len() as u32, successors);
        let classes = components.bottoms(successors);
        let class = classes.max_by_key(|class| class.iter().any(|&node| changed[node as usize])).unwrap_or_default();
        let mut leads_there = vec![false; policy.len()];
        for nodes in components.iter() {
            let mut onward = nodes.iter().flat_map(|&node| successors(node as usize));
            let leads = nodes[0] == class[0] || onward.any(|&next| leads_there[next as usize]);
            nodes.iter().for_each(|&node| leads_there[node as usize] = leads);
        }
        let class = class.to_vec();
        for (row, way) in policy.iter_mut().zip(selection.ways_to(&leads_there)) {
            *row = way.unwrap_or(*row);
        }
        class
    }

    /// Changes to the rows that are surely better.
    fn improve(
        &self,
        reward: &[f64],
        policy: &mut Policy,
        changed: &mut [bool],
        known: &PolicyEvaluation,
        caution: f64,
    ) {
        let PolicyEvaluation { gain, bias, .. } = known;
        for node in 0..policy.len() {
            let current = policy[node];
            // The advantage of the current row is 0, by the definition of the bias.
            let mut best = 0.0;
            for row in self.moves.rows_of(node).filter(|&row| row != current) {
                let rise: f64 = self.moves.rows.row(row).map(|(next, p)| p * (bias[next as usize] - bias[node])).sum();
                let advantage = reward[row] - gain.value * self.per[row] + rise;
                if advantage > best && advantage > caution * known.margin(node, self.moves.rows.row(row)) {
                    policy[node] = row;
                    best = advantage;
                }
            }
            changed[node] = policy[node] != current;
        }
    }

    fn evaluate(
        &self,
        reward: &[f64],
        policy: &Policy,
        root: &mut Option<u32>,
        effort: SolverEffort,
    ) -> Result<PolicyEvaluation> {
        let rates: Matrix = policy.iter().map(|&row| self.moves.rows.row(row)).collect();
        let [reward, per] = [reward, &self.per].map(|all| policy.iter().map(|&row| all[row]).collect::<Vec<_>>());
        let fits = |plan: &Dissection| plan.fill <= limits::FACTOR_ENTRIES;
        let mut plan = cheap_plan(&rates, effort.monitor)?.filter(fits);
        if plan.is_none() {
            if let Some(evaluation) = by_iteration(&rates, &reward, &per, effort)? {
                return Ok(evaluation);
            }
            plan = Dissection::new(&rates, limits::SOLVER_WORK / 10.0, effort.monitor)?.filter(fits);
        }
        let plan = plan.ok_or_else(|| unsolved(rates.row_count()))?;
        by_elimination(&rates, &reward, &per, &plan, root, effort)?.ok_or_else(|| unsolved(rates.row_count()))
    }
}

/// The bias is a difference of two totals up to the root. They are small if the root is visited often.
fn by_elimination(
    rates: &Matrix,
    reward: &[f64],
    per: &[f64],
    plan: &Dissection,
    wanted_root: &mut Option<u32>,
    effort: SolverEffort,
) -> Result<Option<PolicyEvaluation>> {
    for _ in 0..3 {
        let Some((cycle, factors)) = Elimination::factorise(rates, plan, wanted_root.take(), effort.monitor)? else {
            continue;
        };
        let root = cycle.root;
        let visits = factors.visits(root);
        let busiest = (0..visits.len()).max_by(|&a, &b| visits[a].total_cmp(&visits[b])).unwrap_or(0);
        if visits[busiest] > 10.0 {
            *wanted_root = Some(busiest as u32);
            continue;
        }
        *wanted_root = Some(root);
        let times: Vec<f64> = visits.iter().zip(factors.stay()).map(|(visits, stay)| visits * stay).collect();
        let per_cycle = |values: &[f64]| times.iter().zip(values).map(|(time, value)| time * value).sum::<f64>();
        let sizes: Vec<f64> = reward.iter().map(|reward| reward.abs()).collect();
        let total = |values: &[f64], sizes: &[f64]| Approximation {
            value: per_cycle(values),
            error: 2.0 * cycle.rounding * per_cycle(sizes) + UNDERFLOW * largest_magnitude(sizes) * times[busiest],
        };
        let gain = total(reward, &sizes).over(total(per, per));
        let [earned, spent, size] = [reward, per, &sizes].map(|values| factors.until_root(root, values));
        let rounding = (32.0 + (rates.row_count() as f64).sqrt()) * f64::EPSILON;
        let noise: Vec<f64> = size.iter().zip(&spent).map(|(s, t)| rounding * (s + gain.value.abs() * t)).collect();
        let bias = earned.iter().zip(&spent).map(|(earned, spent)| earned - gain.value * spent).collect();
        return Ok(noise.iter().all(|noise| noise.is_finite()).then_some(PolicyEvaluation { gain, bias, noise }));
    }
    Ok(None)
}

fn by_iteration(rates: &Matrix, reward: &[f64], per: &[f64], effort: SolverEffort) -> Result<Option<PolicyEvaluation>> {
    let solution = PoissonEquation::new(rates).solve(
        Lanes::zip(reward, per),
        &|_, average| average.is_within(1e-12, 0.0),
        effort.monitor,
    )?;
    let [earned, spent] = solution.averages;
    let gain = earned.over(spent);
    let bias: Vec<f64> = solution.bias.iter().map(|bias| bias.0[0] - gain.value * bias.0[1]).collect();
    // The bias is exact for rewards that are off by the residual, which is the error of the gain.
    let residual = earned.error + gain.value.abs() * spent.error;
    let noise = bias.iter().map(|bias| 8.0 * residual + 32.0 * f64::EPSILON * bias.abs()).collect();
    let precise = gain.is_within(1e-8, 0.0) || residual <= 1e-13 * largest_magnitude(reward);
    Ok(precise.then_some(PolicyEvaluation { gain, bias, noise }))
}

pub fn undecided() -> Error {
    Error::limit("the search for the best scheduler did not settle")
        .note("the choices differ by too little, over too long a time, to be told apart from rounding")
}
