#!/bin/bash
# Draws the pictures of the gallery and the tutorial. IMC names the binary, and FORMAT may be png.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
cd "$here/../../examples"

draw() {
    local command=$1 file=$2
    shift 2
    "${IMC:-imc}" "$command" "$file" "$@" --quiet --plot "$here/${file%.*}.${FORMAT:-svg}" >/dev/null
}

draw solve queue.imc -D c=1..3 -D lambda=0.5..6:0.5 --measure lost --measure response
draw solve redundancy.imc -D repair=0.25,0.5,1,2,4 --measure downtime
draw simulate salt.imc --seed 1
draw simulate enzyme.imc --runs 200 --samples 50 --seed 1
draw simulate repressilator.imc --samples 300 --seed 1
draw estimate gg1.imc -D arrivals=0.1..0.8:0.1 -D 'service=fixed(1),uniform(0, 2),exponential(1)' --measure wait \
    --precision 0.03 --seed 1
draw estimate web_service.imc --distribution p99 --log y --runs 64 --seed 1
draw estimate toggle.imc --distribution late --runs 20000 --seed 1
draw estimate root_contention.imc -D metres=1..15 -D draft=false,true --seed 1
draw simulate peers.imc -D arrival=2.5 --samples 200 --seed 1
draw solve overlay.imc -D x=1,10,100,1000,10000 -D smart=false,true
draw simulate phosphorylation.imc -D SUBSTRATES=3000 -D KINASES=2000 --samples 50 --seed 1
draw solve switch.imc -D drive=0.5..1.5:0.05 -D N=1,30,300
draw estimate ktc.imc -D k=1,2,3,5,8 --precision 0.1 --seed 1
draw simulate egf.ka --seed 1

sed -n '/^```imc timed.imc$/,/^```$/{/^```/!p}' "$here/../tutorial.md" |
    "${IMC:-imc}" estimate - -D realistic=true -D patience=1..2.5:0.25 --measure latency --seed 1 --quiet \
        --plot "$here/latency.${FORMAT:-svg}" >/dev/null
