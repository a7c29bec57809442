mod backup;
mod community;
