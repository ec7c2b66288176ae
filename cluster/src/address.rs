//! Where a party is reached.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};
use std::str::FromStr;

/// A host name, IPv4 address or bracketed IPv6 address, and a port.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Address(String);

impl Address {
    pub(crate) fn loopback(port: u16) -> Self {
        Self(SocketAddr::from((Ipv4Addr::LOCALHOST, port)).to_string())
    }

    pub(crate) fn is_loopback(&self) -> bool {
        let numeric = self.0.parse::<SocketAddr>();
        numeric.map_or(self.0.starts_with("localhost:"), |address| address.ip().is_loopback())
    }

    pub(crate) fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let text = text.trim().to_ascii_lowercase();
        let parsed = text.parse::<SocketAddr>();
        if parsed.as_ref().is_ok_and(|address| address.ip().is_unspecified()) {
            return Err(format!(
                "others cannot reach {text}; give the machine's own address, and this to `serve --listen`"
            ));
        }
        match (parsed, text.rsplit_once(':')) {
            (Ok(address), _) if address.port() != 0 => Ok(Self(address.to_string())),
            (_, Some((host, port))) if is_host_name(host) && is_port(port) => Ok(Self(text)),
            _ => Err(format!(
                "{text:?} is not an address with a port, \
                 such as host.example:7401, 192.0.2.1:7401 or [2001:db8::1]:7401"
            )),
        }
    }
}

fn is_port(text: &str) -> bool {
    !text.starts_with('+') && text.parse::<u16>().is_ok_and(|port| port != 0)
}

fn is_host_name(host: &str) -> bool {
    let is_label = |label: &str| {
        (1..64).contains(&label.len())
            && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte))
    };
    // A resolver would read a mistyped number, such as 10.0.1 or 010.0.0.1, as some other address.
    let is_numeric = host.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.');
    host.strip_suffix('.').unwrap_or(host).split('.').all(is_label) && !is_numeric
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_are_normalised_or_refused() {
        for (text, normal) in [
            (" Host.Example:1 ", "host.example:1"),
            ("192.0.2.1:7401", "192.0.2.1:7401"),
            ("[2001:DB8:0::1]:7401", "[2001:db8::1]:7401"),
        ] {
            assert_eq!(text.parse::<Address>().unwrap().as_str(), normal);
        }
        for bad in ["host", "host:0", "host:65536", "::1:7401", "10.0.1:7", "0.0.0.0:7", "a://b:7"]
        {
            assert!(bad.parse::<Address>().is_err(), "{bad}");
        }
    }
}
