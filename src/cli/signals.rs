//! The signals that ask the program to stop: Ctrl-C, and on Unix also SIGTERM and SIGHUP.

use std::io::{self, Write};
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::SeqCst};
use std::time::{Duration, Instant};

use super::output;

/// The numbers are the same on every Unix.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Signal {
    #[cfg(unix)]
    Hangup = 1,
    Interrupt = 2,
    #[cfg(unix)]
    Terminate = 15,
}

/// The number of the signal that the work should stop for, or 0.
static PENDING: AtomicU8 = AtomicU8::new(0);
/// Set while the program waits for input, where it could not notice [`PENDING`].
static WAITING: AtomicBool = AtomicBool::new(false);
/// Set while the line editor waits, which sees to Ctrl-C itself.
static PROMPTING: AtomicBool = AtomicBool::new(false);
/// Set once a session has begun, whose definitions an impatient Ctrl-C must not lose.
static PRECIOUS: AtomicBool = AtomicBool::new(false);

/// `timeout` and some shells pass one signal on twice.
const ECHO: Duration = Duration::from_millis(100);
/// Nobody may be there to send SIGTERM or SIGHUP again, so work that has not stopped after so long is ended.
#[cfg(unix)]
const GRACE: Duration = Duration::from_secs(10);

/// The first signal asks the work to stop, and a second one ends the program at once. A session takes a third Ctrl-C.
pub fn catch() {
    // Without a handler a signal still ends the program, only less gently.
    _ = ctrlc::set_handler(|| receive(Signal::Interrupt));
    #[cfg(unix)]
    {
        use signal_hook::consts::{SIGHUP, SIGTERM};
        let wanted = [SIGTERM].into_iter().chain(hangup_would_kill().then_some(SIGHUP));
        let Ok(mut signals) = signal_hook::iterator::Signals::new(wanted) else { return };
        let watcher = || std::thread::Builder::new().stack_size(64 << 10);
        _ = watcher().spawn(move || {
            for number in signals.forever() {
                receive(if number == SIGHUP { Signal::Hangup } else { Signal::Terminate });
                _ = watcher().spawn(|| {
                    std::thread::sleep(GRACE);
                    exit_at_once()
                });
            }
        });
    }
}

/// Under `nohup` it is ignored, and must stay so. Only Linux tells.
#[cfg(unix)]
fn hangup_would_kill() -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored = status.lines().find_map(|line| u128::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|mask| mask & 1 << (Signal::Hangup as u8 - 1) == 0)
}

fn receive(signal: Signal) {
    struct History {
        latest: Option<Instant>,
        repeats: u8,
    }
    static HISTORY: Mutex<History> = Mutex::new(History { latest: None, repeats: 0 });
    let Ok(mut history) = HISTORY.lock() else { return };
    let fresh = history.latest.replace(Instant::now()).is_none_or(|latest| latest.elapsed() > ECHO);
    history.repeats = if is_pending() { history.repeats + u8::from(fresh) } else { 0 };
    if !ends_session() {
        PENDING.store(signal as u8, SeqCst);
    }
    let patience = u8::from(PRECIOUS.load(SeqCst) && !ends_session());
    if WAITING.load(SeqCst) || (PROMPTING.load(SeqCst) && ends_session()) || history.repeats > patience {
        exit_at_once();
    } else if history.repeats > 0 && fresh {
        _ = writeln!(io::stderr(), "\nthe command is stopping; one more Ctrl-C ends the session");
    }
}

pub fn is_pending() -> bool {
    PENDING.load(SeqCst) != 0
}

/// Whether a signal has come that a session does not outlive.
fn ends_session() -> bool {
    is_pending() && PENDING.load(SeqCst) != Signal::Interrupt as u8
}

/// As a shell reports it: 128 and the number of the signal.
pub fn exit_code() -> u8 {
    128 + if ends_session() { PENDING.load(SeqCst) } else { Signal::Interrupt as u8 }
}

fn exit_at_once() -> ! {
    let _no_new_drafts = output::discard_drafts();
    std::process::exit(exit_code().into())
}

/// Forgets any Ctrl-C so far, for the next line of a session.
pub fn resume() {
    PRECIOUS.store(true, SeqCst);
    _ = PENDING.compare_exchange(Signal::Interrupt as u8, 0, SeqCst, SeqCst);
    if ends_session() {
        exit_at_once();
    }
}

/// Runs something that may block for good and leaves nothing behind, so that any signal should end it at once.
pub fn waiting<T>(wait: impl FnOnce() -> T) -> T {
    blocked(&WAITING, wait)
}

/// Runs the line editor, which any signal but Ctrl-C ends at once.
pub fn prompting<T>(prompt: impl FnOnce() -> T) -> T {
    blocked(&PROMPTING, prompt)
}

fn blocked<T>(flag: &AtomicBool, work: impl FnOnce() -> T) -> T {
    flag.store(true, SeqCst);
    if ends_session() {
        exit_at_once();
    }
    let result = work();
    flag.store(false, SeqCst);
    result
}
