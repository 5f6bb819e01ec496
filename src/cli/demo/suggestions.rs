//! The commands that the demo suggests after its tour, filled in with the actual ports and
//! credentials so that the user can paste them.

use std::net::SocketAddr;

use serde_json::json;

use super::soap::SEND_SMS;
use super::tour::{PARTNER_ID, PARTNER_PASSWORD, PHONE_MSISDN, SERVICE_NUMBER, Tour};
use crate::model::secret::Secret;
use crate::model::vvm::sms::VvmSms;

impl Tour {
    /// Prints commands to try. `vvm_status` is the STATUS SMS that the tour's phone received.
    pub fn print_suggestions(
        &self,
        admin_address: SocketAddr,
        admin_token: &Secret,
        vvm_status: &VvmSms,
    ) {
        say!("\nStill serving. Try these in another terminal; callbacks appear here.");

        self.print_send_commands();
        self.print_phone_commands(vvm_status);

        say!("\n# Get the WSDL");
        say!("curl '{}{}?wsdl'", self.gateway_url, SEND_SMS.path);

        print_operator_commands(admin_address, admin_token);

        say!("\nCtrl-C stops the demo and deletes its data.");
    }

    fn print_send_commands(&self) {
        let gateway_url = &self.gateway_url;
        let curl = format!("curl -u {PARTNER_ID}:{PARTNER_PASSWORD}");

        let parameters = self.send_sms_parameters(PHONE_MSISDN, "Hello from curl");
        let envelope = SEND_SMS.envelope("sendSms", &parameters);
        say!("\n# Send an SMS over SOAP");
        say!("{curl} {gateway_url}{} -d '{envelope}'", SEND_SMS.path);

        let rest_body = self.rest_send_body("Hello over REST");
        say!("\n# The same over REST, which {gateway_url}/docs/ describes");
        say!("{curl} {} -d '{rest_body}'", self.rest_send_url());
    }

    fn print_phone_commands(&self, vvm_status: &VvmSms) {
        let simulator_url = &self.simulator_url;
        say!("\n# Read the phone");
        say!("curl {simulator_url}/handsets/{PHONE_MSISDN}");

        let sms = json!({ "from": PHONE_MSISDN, "to": SERVICE_NUMBER, "text": "JOIN me" });
        say!("\n# Text from the phone");
        say!("curl {simulator_url}/inbound -d '{sms}'");

        let user = vvm_status.field("u").unwrap_or_default();
        let password = vvm_status.field("pw").unwrap_or_default();
        let imap_port = vvm_status.field("ipt").unwrap_or_default();
        say!("\n# Fetch the voicemail as the phone does");
        say!(
            "curl --login-options AUTH=DIGEST-MD5 -u {user}:{password} \
             'imap://127.0.0.1:{imap_port}/INBOX;UID=1'"
        );
    }
}

fn print_operator_commands(admin_address: SocketAddr, admin_token: &Secret) {
    let admin_url = format!("http://{admin_address}");
    let token = admin_token.expose();
    let program = std::env::args().next().unwrap_or_default();

    say!("\n# Read the metrics");
    say!("curl -H 'Authorization: Bearer {token}' {admin_url}/metrics");

    say!("\n# Administer it");
    say!("export PARLAYD_ADMIN_URL={admin_url} PARLAYD_ADMIN_TOKEN={token}");
    say!("{program} partner show {PARTNER_ID}");

    say!("\n# Or open the console, {admin_url}/console, and log in with that token");
}
