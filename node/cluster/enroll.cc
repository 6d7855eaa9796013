#include "node/cluster/enroll.h"

#include "base/text.h"
#include "metastore/cluster/membership.h"
#include "metastore/cluster/replica_db.h"
#include "metastore/frsm/tuning.h"
#include "node/cluster/addresses.h"
#include "node/cluster/secrets.h"
#include "node/store_folder.h"

namespace vdisk::node {
namespace {

namespace frsm = metastore::frsm;
using metastore::Registry;
using metastore::ReplicaDb;

constexpr std::chrono::seconds kEtcdTimeout{3};

// A store that no other process has.
struct Held {
  StoreFolder folder;
  StoreLock lock;
  StoreLabel label;
  std::unique_ptr<ReplicaDb> db;
};

Result<Held> hold(FileSystem& files, const std::string& path, StoreId id_if_new) {
  StoreFolder folder = VDISK_TRY(StoreFolder::open(path, true));
  auto lock = folder.try_hold();
  if (lock.is(Code::kBusy)) {
    return fail(Code::kBusy, "store {} is in use; stop its server and mounts first",
                quote(folder.path()));
  }
  Held held{std::move(folder), VDISK_TRY(std::move(lock)), {}, {}};
  const std::string& at = held.folder.path();
  if (read_store_label(files, at).is(Code::kNotFound)) VDISK_TRY(make_store(files, at, id_if_new));
  held.label = VDISK_TRY(read_store_label(files, at));
  held.db = VDISK_TRY(ReplicaDb::open(files, at + "/" + kMetadataFolder, {}));
  return held;
}

frsm::Member member_of(const Held& held, const Enrollment& enrollment) {
  return {held.label.node, enrollment.name, enrollment.zone, enrollment.address, {}};
}

Status commit(FileSystem& files, Held& held, const Enrollment& enrollment) {
  const metastore::ClusterAccess& access = enrollment.access;
  VDISK_TRY(write_secrets(files, held.folder.path(), access));
  held.label.cluster = {access.name,
                        enrollment.address,
                        static_cast<bool>(access.tls),
                        access.etcd.endpoints,
                        static_cast<bool>(access.etcd.tls),
                        access.etcd.user};
  return write_store_label(files, held.folder.path(), held.label);
}

Status make_way(frsm::Layout& layout, const frsm::Member& member, const frsm::Presences& present) {
  std::string replaced;
  for (frsm::Member& other : layout.members) {
    if (other.id == member.id || (other.name != member.name && other.address != member.address))
      continue;
    if (!other.is_leaving() && !std::exchange(replaced, other.name).empty()) {
      return fail(Code::kRefused,
                  "that name and address are of two nodes, one of them {}; check both in 'vdisk "
                  "node list'",
                  quote(other.name));
    }
    if (present.contains(other.id)) {
      return fail(Code::kBusy, "node {} is running; stop it, wait a few seconds, then try again",
                  quote(other.name));
    }
    other.standing = frsm::Standing::kLost;
  }
  return {};
}

}  // namespace

Status found_cluster(const std::string& path, const Enrollment& enrollment) {
  const auto files = make_posix_file_system();
  Registry registry(enrollment.access, kEtcdTimeout);
  const Registry::Reading found = VDISK_TRY(registry.read());
  const auto label = read_store_label(*files, VDISK_TRY(absolute_path(path, "store")));
  // This command made it, and was then interrupted.
  const bool is_own = found.layout && label &&
                      found.layout->ranges.front().voters == frsm::Nodes{label->node} &&
                      found.layout->find(label->node)->life == frsm::Life();
  if (found.revision != 0 && !is_own) {
    return fail(Code::kExists,
                "etcd has a cluster {} already; use 'vdisk cluster join', or choose another name "
                "with --cluster",
                quote(enrollment.access.name));
  }

  if (!label || !label->cluster) VDISK_TRY(check_own_address(enrollment.address));
  Held held = VDISK_TRY(hold(*files, path, {}));
  if (held.label.cluster) {
    return fail(Code::kExists, "store {} is a node of cluster {} already",
                quote(held.folder.path()), quote(held.label.cluster->name));
  }
  const frsm::Member founder = member_of(held, enrollment);
  const auto layout =
      found.layout.value_or(frsm::Layout::first(held.label.store, founder, frsm::Tuning().ranges));
  VDISK_TRY(held.db->format(held.label.node, layout));
  if (is_own) {
    VDISK_TRY(registry.edit(
        [&](frsm::Layout& edited) { return metastore::put_member(edited, founder); }));
  } else {
    VDISK_TRY(registry.replace(found, layout));
  }
  return commit(*files, held, enrollment);
}

Status join_cluster(const std::string& path, const Enrollment& enrollment) {
  const auto files = make_posix_file_system();
  Registry registry(enrollment.access, kEtcdTimeout);
  const Registry::Reading found = VDISK_TRY(registry.read());
  if (!found.layout) return registry.no_layout(found);

  const auto add = [&](frsm::Layout& layout, const frsm::Member& member) -> Status {
    if (enrollment.replace) VDISK_TRY(make_way(layout, member, found.present));
    VDISK_TRY(metastore::put_member(layout, member));
    VDISK_TRY(check_own_address(member.address));
    return check_other_addresses(member, layout, found.present, enrollment.access.etcd.endpoints);
  };
  if (read_store_label(*files, VDISK_TRY(absolute_path(path, "store"))).is(Code::kNotFound)) {
    frsm::Layout trial = *found.layout;  // So that a refusal leaves no store behind.
    VDISK_TRY(add(trial, {{}, enrollment.name, enrollment.zone, enrollment.address, {}}));
  }

  Held held = VDISK_TRY(hold(*files, path, found.layout->cluster));
  const bool is_new = !held.label.cluster;
  if (held.label.store != found.layout->cluster ||
      (is_new && VDISK_TRY(held.db->has_lone_keys()))) {
    return fail(
        Code::kRefused,
        "{} is a store of its own, or of another cluster; give an empty folder with --store",
        quote(held.folder.path()));
  }
  if (!is_new && VDISK_TRY(held.db->layout()).epoch > found.layout->epoch)
    return registry.no_layout(found);
  const frsm::Layout layout = VDISK_TRY(registry.edit([&](frsm::Layout& edited) -> Status {
    const frsm::Member* const known = edited.find(held.label.node);
    if (is_new ? known != nullptr && (known->life != frsm::Life() ||
                                      frsm::is_among(known->id, edited.ranges.front().voters))
               : known == nullptr) {
      return fail(Code::kRefused,
                  "{} is no longer a node of the cluster; give an empty folder with --store",
                  quote(held.folder.path()));
    }
    frsm::Member member = member_of(held, enrollment);
    if (!is_new && !enrollment.is_name_given) member.name = known->name;
    if (!is_new && member.zone.empty()) member.zone = known->zone;
    return add(edited, member);
  }));
  VDISK_TRY(is_new ? held.db->format(held.label.node, layout) : held.db->save(layout));
  return commit(*files, held, enrollment);
}

}  // namespace vdisk::node
