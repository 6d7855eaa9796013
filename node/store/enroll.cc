#include "node/store/enroll.h"

#include "base/text.h"
#include "metastore/cluster/copy_check.h"
#include "metastore/cluster/membership.h"
#include "metastore/cluster/replica_db.h"
#include "metastore/frsm/tuning.h"
#include "node/cluster/addresses.h"
#include "node/cluster/secrets.h"
#include "node/folder/metadata_checks.h"
#include "node/folder/store_folder.h"
#include "node/store/node.h"

namespace vdisk::node {
namespace {

namespace frsm = metastore::frsm;
using metastore::Registry;
using metastore::ReplicaDb;

constexpr std::chrono::seconds kEtcdTimeout{3};

// A store whose lock this process has taken.
struct LockedStore {
  StoreFolder folder;
  StoreLock lock;
  StoreLabel label;
  std::unique_ptr<ReplicaDb> db;
};

Result<LockedStore> hold(FileSystem& files, const std::string& path, const NewStore& if_new) {
  StoreFolder folder = VDISK_TRY(StoreFolder::open(path, true));
  auto lock = folder.try_hold();
  if (lock.is(Code::kBusy)) {
    return fail(Code::kBusy, "store {} is in use; stop its server and mounts first",
                quote(folder.path()));
  }
  LockedStore held{std::move(folder), VDISK_TRY(std::move(lock)), {}, {}};
  const std::string& at = held.folder.path();
  if (read_store_label(files, at).is(Code::kNotFound)) VDISK_TRY(make_store(files, at, if_new));
  held.label = VDISK_TRY(read_store_label(files, at));
  // Metadata that the store would refuse must not become a cluster's.
  if (!held.label.cluster) VDISK_TRY(Node::open(files, Clock::system(), at, {}));
  const auto marks = VDISK_TRY(read_marks(files, at, held.label));
  auto db = ReplicaDb::open(files, at + "/" + kMetadataFolder, {.marks = marks});
  if (!db) return cannot_open(at, held.label, db.error());
  held.db = std::move(*db);
  return held;
}

frsm::Member member_of(const LockedStore& held, const Enrollment& enrollment) {
  return {held.label.node, enrollment.name, enrollment.zone, enrollment.address, {}};
}

Status commit(FileSystem& files, LockedStore& held, const Enrollment& enrollment) {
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

// Marks as lost the one node that the user has named, by --name or --address.
Status make_way(frsm::Layout& layout, const frsm::Member& member, bool is_name_given,
                const Registry::Reading& found) {
  frsm::Member* replaced = nullptr;
  for (frsm::Member& other : layout.members) {
    if (other.id == member.id || other.state == frsm::MemberState::kLost ||
        (other.name != member.name && other.address != member.address))
      continue;
    if (replaced != nullptr && !replaced->is_leaving() && !other.is_leaving()) {
      return fail(Code::kRefused,
                  "that name and address are of two nodes, one of them {}; check both in 'vdisk "
                  "node list'",
                  quote(other.name));
    }
    if (replaced == nullptr || replaced->is_leaving()) replaced = &other;
  }
  if (replaced == nullptr) return {};
  if (!is_name_given && replaced->address != member.address) {
    return fail(Code::kRefused,
                "node {} at {} has this machine's host name; to replace it, name it with --name, "
                "or else choose another name",
                quote(replaced->name), replaced->address);
  }
  if (found.shows_running(replaced->id)) {
    return fail(Code::kBusy, "node {} is running; stop it, wait a few seconds, then try again",
                quote(replaced->name));
  }
  replaced->state = frsm::MemberState::kLost;
  return {};
}

// A copy of a node's store must not take the node's entry, or its address, from the original.
Status check_only_store(LockedStore& held, Registry& registry) {
  const NodeId node = held.label.node;
  const metastore::ReplicaVersion own = VDISK_TRY(held.db->version());
  // A node that has just been killed stays present until its lease ends.
  for (const auto end = Clock::system().now() + std::chrono::seconds(5);;
       Clock::system().sleep(std::chrono::milliseconds(100))) {
    const Registry::Reading found = VDISK_TRY(registry.read());
    const auto stored = found.versions.find(node);
    const frsm::Member* const member = found.layout ? found.layout->find(node) : nullptr;
    if ((stored != found.versions.end() && own.is_behind(stored->second.record.version)) ||
        (member != nullptr && own.incarnation < member->incarnation)) {
      return cannot_open(held.folder.path(), held.label,
                         metastore::old_copy_error("etcd knows of a later one"));
    }
    if (!found.present.contains(node)) return {};
    if (Clock::system().now() > end) {
      return fail(Code::kBusy,
                  "the node of store {} is running from another copy of it; stop that first, or "
                  "give an empty folder with --store",
                  quote(held.folder.path()));
    }
  }
}

}  // namespace

Status found_cluster(const std::string& path, const Enrollment& enrollment) {
  VDISK_TRY(check_dates(enrollment.access));
  const auto files = make_posix_file_system();
  Registry registry(enrollment.access, kEtcdTimeout);
  const Registry::Reading found = VDISK_TRY(registry.read());
  const auto label = read_store_label(*files, VDISK_TRY(absolute_path(path, "store")));
  // An earlier run of this command made the cluster, and was then interrupted.
  const bool is_own = found.layout && label &&
                      found.layout->ranges.front().voters == frsm::Nodes{label->node} &&
                      found.layout->find(label->node)->incarnation == frsm::Incarnation();
  if (found.revision != 0 && !is_own) {
    return fail(Code::kExists,
                "etcd has a cluster {} already; use 'vdisk cluster join', or choose another name "
                "with --cluster",
                quote(enrollment.access.name));
  }
  if (!is_own && (!found.present.empty() || !found.unreadable.empty())) {
    return fail(Code::kExists,
                "nodes of a cluster {} are running, though etcd has lost its layout; run 'vdisk "
                "cluster restore' on one of them, or choose another name with --cluster",
                quote(enrollment.access.name));
  }

  if (!label || !label->cluster) VDISK_TRY(check_own_address(enrollment.address));
  LockedStore held = VDISK_TRY(hold(*files, path, {}));
  if (held.label.cluster) {
    return fail(Code::kExists, "store {} is a node of cluster {} already",
                quote(held.folder.path()), quote(held.label.cluster->name));
  }
  const frsm::Member founder = member_of(held, enrollment);
  auto layout =
      found.layout.value_or(frsm::Layout::first(held.label.store, founder, frsm::Tuning().ranges));
  layout.version = held.label.version;
  VDISK_TRY(held.db->format(held.label.node, layout));
  if (is_own) {
    VDISK_TRY(registry.edit([&](frsm::Layout& edited) {
      edited.version = layout.version;
      return metastore::put_member(edited, founder);
    }));
  } else {
    VDISK_TRY(registry.replace(found, layout));
  }
  return commit(*files, held, enrollment);
}

Status join_cluster(const std::string& path, const Enrollment& enrollment) {
  VDISK_TRY(check_dates(enrollment.access));
  const auto files = make_posix_file_system();
  Registry registry(enrollment.access, kEtcdTimeout);
  const Registry::Reading found = VDISK_TRY(registry.read());
  if (!found.layout) return registry.no_layout(found);

  const auto add = [&](frsm::Layout& layout, const frsm::Member& member) -> Status {
    if (enrollment.replace) VDISK_TRY(make_way(layout, member, enrollment.is_name_given, found));
    VDISK_TRY(metastore::put_member(layout, member));
    VDISK_TRY(check_own_address(member.address));
    return check_other_addresses(member, layout, found.present, enrollment.access.etcd.endpoints);
  };
  if (read_store_label(*files, VDISK_TRY(absolute_path(path, "store"))).is(Code::kNotFound)) {
    frsm::Layout trial = *found.layout;  // Tried first, so that a refusal leaves no store.
    VDISK_TRY(add(trial, {{}, enrollment.name, enrollment.zone, enrollment.address, {}}));
  }

  // The label gets the cluster's version in the end, from the layout that has this node.
  LockedStore held =
      VDISK_TRY(hold(*files, path, {vdiskmap::Format::kVersion1, found.layout->cluster}));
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
  if (!is_new) VDISK_TRY(check_only_store(held, registry));
  const frsm::Layout layout = VDISK_TRY(registry.edit([&](frsm::Layout& edited) -> Status {
    const frsm::Member* const known = edited.find(held.label.node);
    if (is_new ? known != nullptr && (known->incarnation != frsm::Incarnation() ||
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
  held.label.version = std::max(held.label.version, layout.version);
  return commit(*files, held, enrollment);
}

}  // namespace vdisk::node
