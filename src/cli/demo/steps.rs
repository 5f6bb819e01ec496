//! The order of the steps of the demo's tour.
//!
//! Each step uses the real protocol and checks the result, so the tour is also a smoke test. The
//! steps themselves are in [`super::sms`] and [`super::voicemail`].

use super::tour::Tour;
use super::voicemail::fetch_voicemail;
use crate::model::vvm::sms::VvmSms;

impl Tour {
    /// Runs and prints every step.
    ///
    /// Returns the visual voicemail STATUS SMS that the phone received, which has the phone's
    /// IMAP credentials.
    pub async fn run(&mut self) -> anyhow::Result<VvmSms> {
        say!("\n1. The operator creates a partner through the admin API.");
        self.create_partner().await?;

        say!("\n2. The partner sends an SMS over SOAP and asks for a receipt.");
        self.send_to_phone().await?;

        say!("\n3. It sends to a number that the network cannot reach.");
        self.send_to_unreachable_number().await?;

        say!("\n4. It subscribes to the keyword JOIN, and the phone replies.");
        self.receive_by_subscription().await?;

        say!("\n5. The phone texts ORDER, which the partner collects by polling.");
        self.receive_by_polling().await?;

        say!(
            "\n6. It sends over REST too, with an OAuth token, and asks for the status over SOAP."
        );
        self.send_over_rest().await?;

        say!(
            "\n7. The operator creates a voicemail box, and the phone activates visual voicemail \
             by SMS."
        );
        let vvm_status = self.activate_visual_voicemail().await?;

        say!("\n8. A desk phone subscribes to the same mailbox over SIP.");
        let mut desk_phone = self.subscribe_to_mwi().await?;

        say!("\n9. A caller leaves a message: three seconds of GSM audio.");
        let uid = self.leave_voicemail(&mut desk_phone).await?;

        say!(
            "\n10. The phone fetches it over IMAP, in a codec that it can play, and so marks it \
             heard."
        );
        fetch_voicemail(&vvm_status, &uid, &mut desk_phone).await?;

        say!("\nEvery step worked.");
        Ok(vvm_status)
    }
}
