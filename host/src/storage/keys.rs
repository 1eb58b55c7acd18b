//! The order of keys, which is that of their bytes.

/// The least key that is greater than all that start with `prefix`, if there is one.
pub(crate) fn prefix_end(prefix: &[u8]) -> Option<Vec<u8>> {
    let mut end = prefix[..=prefix.iter().rposition(|&byte| byte != 0xff)?].to_vec();
    *end.last_mut()? += 1;
    Some(end)
}
