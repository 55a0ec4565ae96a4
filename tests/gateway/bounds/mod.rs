//! No request, file or outage hurts other users.

mod connections;
mod fields;
mod first_use;
mod heads;
mod loading;
mod upstream_health;
