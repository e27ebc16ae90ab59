//! Arrays as `numpy.save` writes them: a magic string, a version, a length, and that much text,
//! such as `{'descr': '<c8', 'fortran_order': False, 'shape': (1000,), }`.

use crate::io::iq::contents::{Contents, Overrides, field};
use crate::io::iq::datatype::{Datatype, Kind};
use crate::io::iq::error::Problem;

const NAME: &str = "NumPy";

pub(super) fn starts(head: &[u8]) -> bool {
    head.starts_with(b"\x93NUMPY")
}

pub(super) fn open(mut contents: Contents, overrides: &Overrides) -> Result<Contents, Problem> {
    let width = if contents.take_header(8, NAME)?[6] == 1 {
        2
    } else {
        4
    };
    let length = field(&contents.take_header(width, NAME)?, 0, 4);
    let text = String::from_utf8_lossy(&contents.take_header(length, NAME)?).into_owned();
    let array = Array::parse(&text.replace('"', "'").replace(' ', ""))
        .ok_or_else(|| Problem::Malformed("the NumPy header cannot be read".into()))?;
    let Some(datatype) = array.datatype() else {
        return match overrides.datatype {
            Some(_) => Ok(contents),
            None => Err(Problem::Unsupported(format!(
                "the NumPy array is of type {} and shape {:?}; save one row of complex numbers, \
                 or pass --format if I and Q alternate in it",
                array.descr, array.shape
            ))),
        };
    };
    contents.datatype = Some(datatype);
    // Only what was saved first is read.
    let values = (array.shape.iter()).fold(1, |product, &side| side.saturating_mul(product));
    let size = if array.is_complex() {
        datatype.size()
    } else {
        datatype.width
    };
    Ok(contents.promising(values.saturating_mul(size as u64), NAME))
}

struct Array {
    descr: String,
    shape: Vec<u64>,
    /// Whether the first index changes fastest.
    fortran_order: bool,
}

impl Array {
    fn parse(text: &str) -> Option<Self> {
        let after = |key: &str| Some(text.split_once(&format!("'{key}':"))?.1);
        let sides = after("shape")?.strip_prefix('(')?.split_once(')')?.0;
        // Python 2 wrote `1000L`.
        let side = |side: &str| side.trim_end_matches('L').parse().ok();
        Some(Self {
            descr: match after("descr")?.strip_prefix('\'') {
                Some(quoted) => quoted.split_once('\'')?.0.to_owned(),
                None => "record".to_owned(),
            },
            shape: sides
                .split_terminator(',')
                .map(side)
                .collect::<Option<_>>()?,
            fortran_order: after("fortran_order")?.starts_with("True"),
        })
    }

    fn is_complex(&self) -> bool {
        self.descr.get(1..2) == Some("c")
    }

    /// `None` unless it is one row of complex numbers, or of pairs of real ones.
    fn datatype(&self) -> Option<Datatype> {
        let mut sides: Vec<_> = self.shape.iter().filter(|&&side| side != 1).collect();
        if self.fortran_order {
            sides.reverse();
        }
        let (kind, width) = match (self.descr.get(1..)?, &sides[..]) {
            ("c8", [] | [_]) | ("f4", [_, 2]) => (Kind::Float, 4),
            ("c16", [] | [_]) | ("f8", [_, 2]) => (Kind::Float, 8),
            ("i1", [_, 2]) => (Kind::Signed, 1),
            ("i2", [_, 2]) => (Kind::Signed, 2),
            ("i4", [_, 2]) => (Kind::Signed, 4),
            ("u1", [_, 2]) => (Kind::Unsigned, 1),
            ("u2", [_, 2]) => (Kind::Unsigned, 2),
            _ => return None,
        };
        Some(Datatype {
            kind,
            width,
            big_endian: self.descr.starts_with('>') && width > 1,
        })
    }
}
