mod conditions;
mod disposition;
mod range;
