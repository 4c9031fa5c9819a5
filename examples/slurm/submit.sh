#!/bin/bash
# Spreads the runs of one `imc simulate` or `imc estimate` over a Slurm job array, and joins
# the parts in a job that starts once every shard has succeeded.
#
#   submit.sh SHARDS RESULT imc estimate queue.imc --runs 100000 --seed 1
#
# RESULT is a .csv or .json file. The command needs --runs and --seed. The parts and the logs
# go into a new folder beside RESULT, which all nodes must see, as they must the model and imc.
# sbatch reads its settings from the environment, such as SBATCH_PARTITION and SBATCH_TIMELIMIT.
# CPUS is the number of cores for each shard. The command is first tried here, on one core, for
# TRIAL seconds (5 by default), and nothing is queued if it fails in that time.
set -euo pipefail

refuse() {
    echo "$0: $1; nothing was queued" >&2
    exit 2
}

if [[ $# -lt 5 || ! $1 =~ ^[1-9][0-9]*$ ]]; then
    echo "usage: $0 SHARDS RESULT imc simulate|estimate FILE --runs N --seed S [OPTION...]" >&2
    exit 2
fi
shards=$1 result=$2
shift 2
here=$(dirname "$(readlink -f "${BASH_SOURCE[0]}")")

[[ ${result,,} =~ \.(csv|json|jsonl)$ && ! -d $result ]] || refuse "RESULT must be a .csv or .json file"
[[ ! -e $result || -w $result ]] || refuse "$result cannot be written"
folder=$(mktemp -d -- "$result.parts.XXXXXX") || refuse "no folder can be made beside $result"
trap 'rm -rf -- "$folder"' EXIT

# The last shard is never empty. `timeout` gives 124 if it was still at work, or 137 if it had to be killed.
status=0
said=$(SLURM_ARRAY_TASK_ID=$shards SLURM_CPUS_PER_TASK=1 timeout --kill-after=5 "${TRIAL:-5}" \
    bash "$here/shard.sbatch" "$folder" "$shards" "$@" 2>&1 < /dev/null) || status=$?
case $status in
    0) [[ -s $folder/$shards.part ]] || refuse "the command writes no part" ;;
    124 | 137) ;;
    *) echo "$said" >&2; refuse "the command fails" ;;
esac
rm -f -- "$folder/$shards.part"

# Slurm reads % in the name of a log as a placeholder.
logs=${folder//%/%%}
shard=(--cpus-per-task="${CPUS:-1}" --output="$logs/%a.log" "$here/shard.sbatch" "$folder" "$shards" "$@")
array=$(sbatch --parsable --array="1-$shards" "${shard[@]}")
array=${array%%;*}
trap - EXIT
merge=$(sbatch --parsable --dependency="afterok:$array" --kill-on-invalid-dep=yes --output="$logs/merge.log" \
    "$here/merge.sbatch" "$folder" "$result" "$1") || merge=
if [[ -n $merge ]]; then
    echo "job $array makes $shards parts in $folder; job ${merge%%;*} then writes $result"
else
    echo "job $array makes $shards parts in $folder, but the job that joins them could not be queued" >&2
fi
echo "if shard K fails, see $folder/K.log, and redo it from this folder with"
echo "  sbatch --array=K$(printf ' %q' "${shard[@]}")"
echo "once all parts are there, join them with"
printf '  %q merge %q/*.part --output %q\n' "$1" "$folder" "$result"
[[ -n $merge ]]
