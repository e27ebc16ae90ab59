//! Why a simulation cannot go on.

/// What goes wrong in a [`Disk`](crate::Disk) or a [`Medium`](crate::Medium).
pub type Failure = Box<dyn std::error::Error + Send + Sync>;

/// Why a simulation cannot go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The site is invalid.
    #[error(transparent)]
    Site(#[from] tiot_gateway::site::SiteError),
    /// The running gateway refused a new site.
    #[error(transparent)]
    Change(#[from] tiot_gateway::engine::ChangeError),
    /// The gateway built an invalid entry.
    #[error("the gateway built an invalid block")]
    Gateway(#[from] tiot_gateway::history::Violation),
    /// A happening names something that the site lacks.
    #[error("the site has no {0:?}")]
    Unknown(String),
    /// So many devices could not join in the time allowed.
    #[error("{0} devices could not join; their channels are too crowded")]
    Join(usize),
    /// The disk or the medium failed.
    #[error(transparent)]
    Outside(#[from] Failure),
}
