//! The options of `publish` that say who may query a model, and how often.

use std::time::Duration;

use crate::cluster::{Access, PublishedModel};

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Access (a replaced model's is kept unless one of these is given)")]
pub struct AccessArgs {
    /// Admit only these clients, by their names in the cluster file or their public keys
    #[arg(long, value_name = "CLIENT", value_delimiter = ',')]
    allow: Vec<String>,
    /// Limit each client's samples, as in 1000/hour or 50/10min
    #[arg(long, value_name = "SAMPLES/TIME", value_parser = rate)]
    rate: Option<(u64, Duration)>,
    /// Admit every client of the cluster, with no limit
    #[arg(long, conflicts_with_all = ["allow", "rate"])]
    open: bool,
}

impl AccessArgs {
    /// `None` if no option was given.
    pub fn access(&self) -> Option<Access> {
        let access =
            self.allow.iter().map(|client| client.trim()).fold(Access::new(), Access::allow);
        match self.rate {
            Some((samples, period)) => Some(access.rate(samples, period)),
            None => (self.open || !self.allow.is_empty()).then_some(access),
        }
    }
}

/// Who may query the model, in words.
pub fn describe(model: &PublishedModel) -> String {
    let (clients, rate) = model.limits();
    let clients = if clients.is_empty() { "every client".into() } else { clients.join(", ") };
    match rate {
        Some((samples, seconds)) => {
            format!("{clients}, up to {samples} sample(s) in {seconds} s each")
        }
        None => clients,
    }
}

fn rate(text: &str) -> Result<(u64, Duration), &'static str> {
    let parse = || {
        let text = text.to_lowercase().replace("per", "/");
        let (samples, period) = text.split_once('/')?;
        let period = period.trim();
        let (count, unit) = period.split_at(period.find(|c: char| !c.is_ascii_digit())?);
        let unit: u64 = match unit.trim() {
            "s" | "sec" | "second" | "seconds" => 1,
            "m" | "min" | "minute" | "minutes" => 60,
            "h" | "hr" | "hour" | "hours" => 3600,
            "d" | "day" | "days" => 86_400,
            _ => return None,
        };
        let seconds = unit.checked_mul(if count.is_empty() { 1 } else { count.parse().ok()? })?;
        let samples: u64 = samples.trim().parse().ok()?;
        (samples > 0 && seconds > 0).then_some((samples, Duration::from_secs(seconds)))
    };
    parse().ok_or("give whole numbers of samples and of seconds, minutes, hours or days, as in 1000/hour or 50/10min")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_are_read_as_people_write_them() {
        for (text, seconds) in
            [("50/s", 1), ("50/10min", 600), (" 50 per Hour ", 3600), ("50 / 7 days", 604_800)]
        {
            assert_eq!(rate(text), Ok((50, Duration::from_secs(seconds))), "{text}");
        }
        for bad in [
            "",
            "50",
            "50/",
            "50/10",
            "0/h",
            "5/0h",
            "-5/h",
            "1,000/h",
            "5/1.5h",
            "5/ms",
            "5/999999999999999999d",
        ] {
            assert!(rate(bad).is_err(), "{bad}");
        }
    }
}
