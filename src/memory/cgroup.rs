//! The memory that the control groups of a process leave it, as a container or a Slurm job has them.

use std::fs::read_to_string;
use std::path::{Path, PathBuf};

use super::figure;

/// The files of a group, in one version of the kernel's interface.
struct Version {
    limit: &'static str,
    usage: &'static str,
    /// The lines of `memory.stat` for cached files, which count as used but are given up when room is needed.
    caches: [&'static str; 2],
}

const V1: Version = Version {
    limit: "memory.limit_in_bytes",
    usage: "memory.usage_in_bytes",
    caches: ["total_active_file ", "total_inactive_file "],
};
const V2: Version =
    Version { limit: "memory.max", usage: "memory.current", caches: ["active_file ", "inactive_file "] };

/// Version 1 writes "no limit" as a number just below 2^63.
const UNLIMITED: u64 = 1 << 62;

pub struct Group {
    folder: PathBuf,
    version: &'static Version,
}

/// The group of a process and those above it, as far as they limit memory. `process` is its folder in `/proc`.
pub fn limiting(process: &Path) -> Vec<Group> {
    let memberships = read_to_string(process.join("cgroup")).unwrap_or_default();
    let mounts = read_to_string(process.join("mountinfo")).unwrap_or_default();
    let groups = mounts.lines().filter_map(|mount| lineage(mount, &memberships)).flatten();
    groups.filter(|group| group.limit().is_some()).collect()
}

/// The groups from the process's own up to a mount point, if that line of `mountinfo` is a hierarchy for memory.
fn lineage(mount: &str, memberships: &str) -> Option<Vec<Group>> {
    let has_memory = |list: &str| list.split(',').any(|controller| controller == "memory");
    let (place, file_system) = mount.split_once(" - ")?;
    let (version, wanted): (_, fn(&str) -> bool) = match file_system.split(' ').collect::<Vec<_>>()[..] {
        ["cgroup2", ..] => (&V2, str::is_empty),
        ["cgroup", _, options] if has_memory(options) => (&V1, has_memory),
        _ => return None,
    };
    let mut paths = place.split(' ').skip(3).map(|path| PathBuf::from(path.replace("\\040", " ")));
    let root = paths.next()?;
    let mount_point = paths.next()?;
    let own = memberships.lines().find_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        wanted(controllers).then_some(Path::new(path))
    })?;
    // A container may see only the part of the hierarchy that starts at `root`.
    let below = own.strip_prefix(root).ok()?;
    Some(below.ancestors().map(|path| Group { folder: mount_point.join(path), version }).collect())
}

impl Group {
    fn limit(&self) -> Option<u64> {
        figure(self.folder.join(self.version.limit), "").filter(|&limit| limit < UNLIMITED)
    }

    /// The bytes that are left, of which other processes may have taken some. This one has `resident` bytes.
    pub fn room(&self, resident: u64) -> Option<u64> {
        let cached: u64 =
            self.version.caches.iter().filter_map(|key| figure(self.folder.join("memory.stat"), key)).sum();
        let used = figure(self.folder.join(self.version.usage), "").map_or(resident, |all| all.saturating_sub(cached));
        Some(self.limit()?.saturating_sub(used))
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    /// The least room that a process of 100 bytes has among these files, in which `$` is their folder.
    fn room(files: &[(&str, &str)]) -> Option<u64> {
        let folder = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = folder.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text.replace('$', folder.path().to_str().unwrap())).unwrap();
        }
        limiting(folder.path()).iter().filter_map(|group| group.room(100)).min()
    }

    const UNIFIED: (&str, &str) =
        ("mountinfo", "22 1 8:1 / / rw - ext4 /dev/sda1 rw\n30 22 0:26 / $/fs rw shared:4 - cgroup2 cgroup2 rw\n");

    #[test]
    fn the_tightest_of_a_group_and_its_ancestors_counts() {
        let job = |task_limit| {
            room(&[
                UNIFIED,
                ("cgroup", "0::/slurm/job_7/step_0/task_0\n"),
                ("fs/slurm/job_7/step_0/task_0/memory.max", task_limit),
                ("fs/slurm/job_7/step_0/memory.max", "max\n"),
                ("fs/slurm/job_7/memory.max", "1000\n"),
                ("fs/slurm/job_7/memory.current", "900\n"),
                ("fs/slurm/job_7/memory.stat", "anon 600\nfile 300\ninactive_file 200\nactive_file 100\n"),
                ("fs/slurm/job_8/memory.max", "10\n"),
            ])
        };
        assert_eq!(job("max\n"), Some(1000 - 600));
        assert_eq!(job("250\n"), Some(250 - 100));
    }

    #[test]
    fn version_1_has_a_hierarchy_of_its_own_for_memory() {
        let mounts =
            "31 22 0:27 / $/cpu rw - cgroup cgroup rw,cpu\n32 22 0:28 / $/my\\040memory rw - cgroup cgroup rw,memory\n";
        let files = [
            ("mountinfo", mounts),
            ("cgroup", "5:cpu:/other\n4:memory:/slurm/job_7\n0::/\n"),
            ("my memory/memory.limit_in_bytes", "9223372036854771712\n"),
            ("my memory/other/memory.limit_in_bytes", "10\n"),
            ("my memory/slurm/job_7/memory.limit_in_bytes", "2000\n"),
            ("my memory/slurm/job_7/memory.usage_in_bytes", "1500\n"),
            ("my memory/slurm/job_7/memory.stat", "inactive_file 1\ntotal_inactive_file 400\n"),
        ];
        assert_eq!(room(&files), Some(2000 - 1100));
        assert_eq!(room(&files[..4]), None);
    }

    #[test]
    fn a_container_has_its_own_group_at_the_mount_point() {
        let limit = ("fs/memory.max", "500\n");
        assert_eq!(room(&[UNIFIED, ("cgroup", "0::/\n"), limit]), Some(400));
        let mount = ("mountinfo", "30 22 0:26 /docker/abc $/fs ro - cgroup2 cgroup2 rw\n");
        assert_eq!(room(&[mount, ("cgroup", "0::/docker/abc\n"), limit]), Some(400));
        assert_eq!(room(&[mount, ("cgroup", "nonsense"), limit]), None);
    }
}
