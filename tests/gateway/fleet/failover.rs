//! A replica takes over under steady traffic, with no 401 and no failed request.

use super::rig::*;
use crate::support::*;

fn under_sentinels(fault: impl Fn(&Sentinels)) -> (Sentinels, Fleet) {
    let set = Sentinels::start(&Security::Open);
    let fleet = Fleet::on(&set.address, NO_GRACE);
    let traffic = Traffic::start(&fleet);
    set.master.wait_for_replica();

    fault(&set);

    set.wait_for_promotion();
    eventually("both nodes to write to the new master", || {
        fleet.nodes().iter().all(|node| {
            let pair = once_available(|| node.try_login("ann", PASSWORD)).pair();
            !keys(&set.replica, &record_key(&pair)).is_empty()
        })
    });
    fleet.wait_until_recovered();
    traffic.finish();
    (set, fleet)
}

#[test]
fn the_sentinels_replace_a_master_that_was_killed() {
    under_sentinels(|set| set.master.kill());
}

#[test]
fn the_sentinels_replace_a_hung_master_which_later_wakes_up() {
    let (set, fleet) = under_sentinels(|set| set.master.pause());

    set.master.resume();

    let pair = once_available(|| fleet.a.try_login("ann", PASSWORD)).pair();
    assert_eq!(keys(&set.replica, &record_key(&pair)).len(), 1);
}

#[test]
fn the_nodes_leave_a_master_that_still_takes_writes_after_a_planned_failover() {
    under_sentinels(Sentinels::switch_over);
}

#[test]
fn one_sentinel_is_enough_to_find_the_master() {
    let set = Sentinels::start(&Security::Open);
    set.sentinels[0].kill();
    set.sentinels[1].pause();

    Fleet::on(&set.address, "").assert_acts_as_one();
}

#[test]
fn a_master_stays_in_use_when_all_of_its_sentinels_are_gone() {
    let set = Sentinels::start(&Security::Open);
    let fleet = Fleet::on(&set.address, "");
    fleet.assert_acts_as_one();

    set.sentinels.iter().for_each(|sentinel| sentinel.kill());

    fleet.nodes().iter().for_each(|node| drop(node.wait_for_log("no sentinel answers")));
    fleet.assert_acts_as_one();

    set.master.run("CLIENT KILL TYPE normal");
    fleet.wait_until_recovered();
}

#[test]
fn a_master_is_reached_again_while_all_of_its_sentinels_hang() {
    let set = Sentinels::start(&Security::Open);
    let fleet = Fleet::on(&set.address, "");
    fleet.assert_acts_as_one();

    set.sentinels.iter().for_each(|sentinel| sentinel.pause());
    set.master.run("CLIENT KILL TYPE normal");

    fleet.wait_until_recovered();
}

/// The fault hits the shard that holds the log, which every node depends on.
fn in_a_cluster(fault: impl Fn(&Redis)) {
    let cluster = Cluster::start(&Security::Open);
    let master = cluster.master_of(LOG);
    let replica = cluster.add_replica(master);
    let fleet = Fleet::on(&cluster.address, NO_GRACE);
    let traffic = Traffic::start(&fleet);
    fleet.wait_until_recovered();
    master.wait_for_replica();

    fault(master);

    replica.process.wait_for_log("Failover election won");
    fleet.wait_until_recovered();
    traffic.finish();
    node(&fleet.backend, &cluster.address, "").start();
}

#[test]
fn a_cluster_replaces_a_master_that_was_killed() {
    in_a_cluster(Redis::kill);
}

#[test]
fn a_cluster_replaces_a_master_that_hangs() {
    in_a_cluster(Redis::pause);
}
