//! The JSON of `/api/v1`. Each type names the route that carries it. Times are milliseconds since
//! the Unix epoch, and sizes are bytes.

mod accounts;
mod buckets;
mod cluster;
mod files;
mod recovery;
mod safety;
mod shares;
mod status;

pub use accounts::{
    IssuedToken, NewToken, S3Keys, Session, TokenInfo, Tokens, User, UserChange, Users,
};
pub use buckets::{Bucket, BucketChange, Buckets, Preview, Standing};
pub use cluster::{Candidate, Candidates, Explanation, Node, Nodes, Probe};
pub use files::{File, FileInfo, ListQuery, Listing, Part, Replica};
pub use recovery::{Check, CheckStep, Findings};
pub use safety::{FileAtRisk, FilesAtRisk, Safety, StatusReport};
pub use shares::{NewShare, Share, Shares};
pub use status::{
    ClientCluster, FileName, Health, NodeReport, Placement, PopularFile, Repair, Served, SiteLink,
    Status,
};
