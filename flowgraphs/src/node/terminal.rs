//! Standard input, which may be the terminal of a shell that has put the node in the background.

use std::io::{self, IsTerminal, Read};
use std::time::Duration;
use std::{fs, thread};

/// Reads only while in the foreground. Otherwise the kernel would stop the whole process.
pub(super) struct ForegroundStdin(pub io::Stdin);

impl Read for ForegroundStdin {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let in_background =
            || fs::read_to_string("/proc/self/stat").is_ok_and(|stat| is_background(&stat));
        while self.0.is_terminal() && in_background() {
            thread::sleep(Duration::from_millis(250));
        }
        self.0.read(buffer)
    }
}

/// By proc(5), the name in brackets is followed by the state, the parent, the process group, the
/// session, the terminal, and the terminal's foreground group or -1.
fn is_background(stat: &str) -> bool {
    let fields: Vec<_> = stat
        .rsplit(')')
        .next()
        .unwrap_or_default()
        .split_whitespace()
        .collect();
    matches!(fields[..], [_, _, group, _, _, foreground, ..] if foreground != group && foreground != "-1")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_another_groups_terminal_is_left_alone() {
        assert!(is_background("71 (a) b) S 60 71 60 34816 60 4194304"));
        assert!(!is_background("71 (tiot) S 60 71 60 34816 71 4194304"));
        assert!(!is_background("71 (tiot) S 1 71 71 0 -1 4194304"));
    }
}
