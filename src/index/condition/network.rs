//! Kubernetes' functions on IP addresses and CIDR ranges.

use std::net::IpAddr;

use cel::common::types::{CelInt, CelString, DYN_TYPE, STRING_TYPE};
use cel::common::value::{CowVal, Val};
use cel::{Env, ExecutionError};
use ipnet::IpNet;

use super::library::{Declared, Returned, argument, boolean, function, method, opaque_value};

#[derive(Clone, Debug, PartialEq)]
struct Address(IpAddr);
opaque_value!(Address, "net.IP");

#[derive(Clone, Debug, PartialEq)]
struct Range(IpNet);
opaque_value!(Range, "net.CIDR");

/// Refuses `::ffff:10.0.0.1`, as Kubernetes does. It is in no IPv4 range, so it would get past a deny for one.
fn parse_address(text: &str) -> Option<IpAddr> {
    text.parse().ok().filter(|address: &IpAddr| address.to_canonical() == *address)
}

fn parse_range(text: &str) -> Option<IpNet> {
    let (address, length) = text.split_once('/')?;
    let length = length.parse().ok().filter(|bits: &u8| bits.to_string() == length)?;
    IpNet::new(parse_address(address)?, length).ok()
}

fn text<'a>(arguments: &'a [CowVal<'_, '_>], at: usize) -> Result<&'a str, ExecutionError> {
    Ok(argument::<CelString<'_>>(arguments, at)?.inner())
}

/// An argument that is an address, or its text.
fn address(arguments: &[CowVal<'_, '_>], at: usize) -> Result<IpAddr, ExecutionError> {
    argument::<Address>(arguments, at).map(|address| address.0).or_else(|_| {
        let message =
            "expected an address such as 10.0.0.1 or 2001:db8::1, with no port, zone or IPv4-mapped form";
        parse_address(text(arguments, at)?).ok_or_else(|| ExecutionError::function_error("ip", message))
    })
}

/// An argument that is a range, or its text.
fn range(arguments: &[CowVal<'_, '_>], at: usize) -> Result<IpNet, ExecutionError> {
    argument::<Range>(arguments, at).map(|range| range.0).or_else(|_| {
        let message = "expected a range such as 10.0.0.0/8";
        parse_range(text(arguments, at)?).ok_or_else(|| ExecutionError::function_error("cidr", message))
    })
}

fn value<'c, 'v>(value: impl Val + 'v) -> Returned<'c, 'v> {
    Ok(CowVal::owned(value))
}

fn is_link_local_unicast(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => address.is_link_local(),
        IpAddr::V6(address) => address.is_unicast_link_local(),
    }
}

fn is_link_local_multicast(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => matches!(address.octets(), [224, 0, 0, _]),
        IpAddr::V6(address) => matches!(address.octets(), [0xff, scope, ..] if scope & 0x0f == 2),
    }
}

/// Private addresses count, as they do in Kubernetes.
fn is_global_unicast(address: IpAddr) -> bool {
    let is_broadcast = matches!(address, IpAddr::V4(address) if address.is_broadcast());
    !(is_broadcast
        || address.is_unspecified()
        || address.is_loopback()
        || address.is_multicast()
        || is_link_local_unicast(address))
}

pub(super) fn declare(library: &mut Env) -> Declared {
    let (ip, cidr) = (|| Address::cel_type().to_owned(), || Range::cel_type().to_owned());
    function(library, "ip", &[STRING_TYPE], |it| value(Address(address(&it, 0)?)))?;
    function(library, "isIP", &[STRING_TYPE], |it| boolean(address(&it, 0).is_ok()))?;
    function(library, "ip.isCanonical", &[STRING_TYPE], |it| {
        boolean(address(&it, 0)?.to_string() == text(&it, 0)?)
    })?;
    function(library, "string", &[ip()], |it| value(CelString::from(address(&it, 0)?.to_string())))?;
    method(library, ip(), "family", &[], |it| {
        value(CelInt::from(if address(&it, 0)?.is_ipv4() { 4 } else { 6 }))
    })?;
    method(library, ip(), "isUnspecified", &[], |it| boolean(address(&it, 0)?.is_unspecified()))?;
    method(library, ip(), "isLoopback", &[], |it| boolean(address(&it, 0)?.is_loopback()))?;
    method(library, ip(), "isLinkLocalUnicast", &[], |it| boolean(is_link_local_unicast(address(&it, 0)?)))?;
    method(library, ip(), "isLinkLocalMulticast", &[], |it| {
        boolean(is_link_local_multicast(address(&it, 0)?))
    })?;
    method(library, ip(), "isGlobalUnicast", &[], |it| boolean(is_global_unicast(address(&it, 0)?)))?;

    function(library, "cidr", &[STRING_TYPE], |it| value(Range(range(&it, 0)?)))?;
    function(library, "isCIDR", &[STRING_TYPE], |it| boolean(range(&it, 0).is_ok()))?;
    function(library, "string", &[cidr()], |it| value(CelString::from(range(&it, 0)?.to_string())))?;
    method(library, cidr(), "containsIP", &[DYN_TYPE], |it| {
        boolean(range(&it, 0)?.contains(&address(&it, 1)?))
    })?;
    method(library, cidr(), "containsCIDR", &[DYN_TYPE], |it| {
        boolean(range(&it, 0)?.contains(&range(&it, 1)?))
    })?;
    method(library, cidr(), "ip", &[], |it| value(Address(range(&it, 0)?.addr())))?;
    method(library, cidr(), "masked", &[], |it| value(Range(range(&it, 0)?.trunc())))?;
    method(library, cidr(), "prefixLength", &[], |it| {
        value(CelInt::from(i64::from(range(&it, 0)?.prefix_len())))
    })
}
