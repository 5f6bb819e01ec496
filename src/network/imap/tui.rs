//! OMTP's own IMAP commands, which change the settings of the telephone user interface (TUI).

use super::Authenticated;
use crate::service::voicemail::VoicemailError;

const UNKNOWN_COMMAND: &str = "NO unknown command";

#[derive(Clone, Copy)]
pub enum TuiCommand {
    /// `XCHANGE_TUI_PWD PWD=<new> OLD_PWD=<old>`, which changes the PIN (OMTP VVM, 3.1).
    ChangePin,
    /// `XCHANGE_VM_LANG LANG=<language>`, which changes the voicemail language (OMTP VVM, 4.1).
    ChangeLanguage,
    /// `XCLOSE_NUT`, which closes the new user tutorial (OMTP VVM, 5.1).
    CloseTutorial,
}

impl TuiCommand {
    /// Recognises a command by its name in upper case. Some phones leave out the leading X.
    pub fn from_name(name: &str) -> Option<Self> {
        match name.strip_prefix('X').unwrap_or(name) {
            "CHANGE_TUI_PWD" => Some(Self::ChangePin),
            "CHANGE_VM_LANG" => Some(Self::ChangeLanguage),
            "CLOSE_NUT" => Some(Self::CloseTutorial),
            _ => None,
        }
    }

    fn argument_count(self) -> usize {
        match self {
            Self::ChangePin => 2,
            Self::ChangeLanguage => 1,
            Self::CloseTutorial => 0,
        }
    }

    fn success_response(self) -> &'static str {
        match self {
            Self::ChangePin => "OK password changed successfully",
            Self::ChangeLanguage => "OK language changed successfully",
            Self::CloseTutorial => "OK NUT closed",
        }
    }

    fn server_error_response(self) -> &'static str {
        match self {
            Self::ChangePin | Self::CloseTutorial => "NO system error",
            Self::ChangeLanguage => "NO system problem",
        }
    }
}

impl Authenticated<'_> {
    /// Executes a command that changes a setting of the telephone user interface (TUI), and returns
    /// its tagged response (OMTP VVM, 3.2, 4.2 and 5.2).
    ///
    /// Phones match the response's text exactly, and allow no untagged response before it.
    pub(super) async fn execute_tui_command(&self, command: TuiCommand, arguments: &str) -> String {
        let arguments: Vec<&str> = arguments.split_whitespace().collect();
        if arguments.len() != command.argument_count() {
            return UNKNOWN_COMMAND.to_owned();
        }

        let msisdn = self.msisdn();
        let result = match command {
            TuiCommand::ChangePin => {
                let Some(new_pin) = find_argument(&arguments, "PWD") else {
                    return UNKNOWN_COMMAND.to_owned();
                };
                let Some(old_pin) = find_argument(&arguments, "OLD_PWD") else {
                    return UNKNOWN_COMMAND.to_owned();
                };
                self.voicemail.change_pin(msisdn, new_pin, old_pin).await
            }
            TuiCommand::ChangeLanguage => {
                let Some(language) = find_argument(&arguments, "LANG") else {
                    return UNKNOWN_COMMAND.to_owned();
                };
                self.voicemail.change_language(msisdn, language).await
            }
            TuiCommand::CloseTutorial => self.voicemail.close_tutorial(msisdn).await,
        };

        match result {
            Ok(()) => command.success_response().to_owned(),
            Err(VoicemailError::Invalid(reason)) => format!("NO {reason}"),
            Err(_) => command.server_error_response().to_owned(),
        }
    }
}

/// Returns the value of the `NAME=value` argument with this name, ignoring the name's case.
fn find_argument<'a>(arguments: &[&'a str], wanted_name: &str) -> Option<&'a str> {
    for argument in arguments {
        if let Some((name, value)) = argument.split_once('=')
            && name.eq_ignore_ascii_case(wanted_name)
        {
            return Some(value);
        }
    }
    None
}
