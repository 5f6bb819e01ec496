//! Messages to phones (MT), from the partner's request to the callback with the final status.
//!
//! | Step | Module |
//! |---|---|
//! | A send is accepted or refused | [`accept`], with [`quota`] and [`opt_outs`] |
//! | The SMSC answers, the partner cancels, or a deadline passes | [`events`] |
//! | A receipt (DLR) is matched to its part | [`receipts`] |
//! | The changed delivery is saved | [`deliveries`] |
//! | A final status becomes a callback | [`final_status`] |

pub mod accept;
pub mod deliveries;
pub mod events;
mod final_status;
mod opt_outs;
mod quota;
pub mod receipts;
