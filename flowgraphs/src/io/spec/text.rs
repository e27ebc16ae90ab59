//! Quantities as a SPEC has them.

/// A quantity as one would type it, such as `868.3M`.
pub fn short(value: f64) -> String {
    let (scale, prefix) = match value.abs() {
        1e6.. => (1e6, "M"),
        1e3.. => (1e3, "k"),
        _ => (1.0, ""),
    };
    // Adding zero turns -0 into 0.
    format!("{}{prefix}", value.round() / scale + 0.0)
}
