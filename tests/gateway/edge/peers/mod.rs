//! The clients and servers on either side of the gateway.

mod curl;
mod nginx;
mod wire;

pub(super) use self::{
    curl::Curl,
    nginx::Nginx,
    wire::{Puppet, Wire},
};
