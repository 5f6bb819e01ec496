//! Holding replies back while the quirk `hold_answers` or `hold_receipts` is on.

use super::Smsc;
use super::quirks::Quirks;

/// The sending of a reply, which waits until a quirk is switched off.
pub struct HeldReply {
    is_held: fn(&Quirks) -> bool,
    send: Box<dyn FnOnce(&mut Smsc) + Send>,
}

/// Calls `send` at once, or else as soon as the quirks change so that `is_held` is false.
pub fn send_unless(
    is_held: fn(&Quirks) -> bool,
    smsc: &mut Smsc,
    send: impl FnOnce(&mut Smsc) + Send + 'static,
) {
    if is_held(&smsc.quirks) {
        let send = Box::new(send);
        smsc.held_replies.push(HeldReply { is_held, send });
    } else {
        send(smsc);
    }
}

/// Sends, in their order, the held replies that the quirks no longer hold back.
pub fn release(smsc: &mut Smsc) {
    for reply in std::mem::take(&mut smsc.held_replies) {
        if (reply.is_held)(&smsc.quirks) {
            smsc.held_replies.push(reply);
        } else {
            (reply.send)(smsc);
        }
    }
}
