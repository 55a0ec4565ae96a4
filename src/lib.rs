mod config;
mod policy;
mod session;
mod token;
