// Every kind of key that vdisk keeps in its metadata. Code takes its prefixes from the table below,
// so a new kind of key is one new row. The prefixes are a stored format, and never change.
//
// There are two key spaces, one inside the other, and each has prefixes of its own:
// - `store_keys` are the keys of a metastore::Store, which hold the catalog and the maps. They are
//   the same on one machine and in a cluster. vdiskmap/keys.h builds and parses them.
// - `db_keys` are the keys of one node's RocksDB. Two of these kinds wrap a store key, and the
//   others are the node's own records, which are not replicated.
//
// For example, disk 7 has the store key "d" 00 00 00 00 00 00 00 07. One machine keeps that in
// RocksDB behind "k". A cluster's replica keeps it behind "r" and the number of the key's range.
// The range follows from a hash of the whole store key, so no routing depends on a prefix.
//
// In the table, an id or a fingerprint is 8 bytes, big-endian, so that a scan goes in order of id.
// A value in CamelCase is that message of vdiskmap/records.proto. docs/internals/formats.md has the
// encodings of the values. A cluster also has a few keys in etcd: see metastore/cluster/registry.h.
#pragma once

#include <string_view>

// KEY(key space, name, prefix, what follows the prefix, what the value holds)
// clang-format off
#define VDISK_KEY_TABLE(KEY)                                                                       \
  KEY(store_keys, kAuditMarks,    "a", "page, id",      "blocks and nodes that an audit has seen") \
  KEY(store_keys, kLoans,         "b", "two ids",       "nothing: a source and its duplicate")     \
  KEY(store_keys, kIdCounter,    "c", "",              "IdCounter: the first unreserved id")       \
  KEY(store_keys, kDisks,        "d", "disk id",       "Disk: its name, owner, root and journal")  \
  KEY(store_keys, kExtents,      "e", "extent id",     "Extent: where its blocks are stored")      \
  KEY(store_keys, kFingerprints, "f", "fingerprint",   "Fingerprint: an extent with such a block") \
  KEY(store_keys, kGroups,       "g", "group id",      "Group: its replicas and sealed length")    \
  KEY(store_keys, kIntents,      "h", "node id",       "SharingIntent: whether one is declared")   \
  KEY(store_keys, kGroupExtents,  "i", "group id, id",  "GroupExtents: some of its extents")       \
  KEY(store_keys, kProgress,      "j", "task name",     "where a long task has got to")            \
  KEY(store_keys, kFailedSyncs,  "l", "disk id",       "FailedSync: for the disk's next owner")    \
  KEY(store_keys, kMapNodes,     "m", "map node id",   "one node of a block map")                  \
  KEY(store_keys, kNames,        "n", "disk name",     "NameClaim: the disk that claims the name") \
  KEY(store_keys, kLastScrub,    "p", "",              "LastScrub: its time and what it found")    \
  KEY(store_keys, kGcLease,      "q", "",              "GcLease: the node that took it last")      \
  KEY(store_keys, kSpaceTotals,   "r", "",              "SpaceTotals: as of the last round of gc") \
  KEY(store_keys, kSnapshots,    "s", "disk id, name", "Snapshot: its size and root")              \
  KEY(store_keys, kSnapshotSets, "t", "set id",        "SnapshotSet: snapshots taken together")    \
  KEY(store_keys, kRecounts,      "u", "id",            "Recount: groups whose usage is unknown")  \
  KEY(store_keys, kFormat,        "v", "",              "StoreFormat: absent in format 1")         \
  KEY(store_keys, kDroppedRoots,  "x", "disk id, id",   "DroppedRoot: a root that is to be reaped")\
                                                                                                   \
  /* In every database. */                                                                         \
  KEY(db_keys, kRuns,         "o", "run number in 16 hex digits", "a run of writes; see History")  \
  /* On one machine. */                                                                            \
  KEY(db_keys, kLocalEntries, "k", "store key",                   "that key's StoredValue")        \
  /* On a cluster's node. A range is one byte, and an incarnation is one start of the node. */     \
  KEY(db_keys, kAnnounced,      "a", "",                 "the last incarnation made known")        \
  KEY(db_keys, kIdentity,       "i", "",                 "the node's id and its incarnation")      \
  KEY(db_keys, kLayout,         "l", "",                 "the latest cluster layout seen")         \
  KEY(db_keys, kPromises,       "p", "range",            "the range's promised and sealed terms")  \
  KEY(db_keys, kReplicaEntries, "r", "range, store key", "that key's StoredValue")                 \
  KEY(db_keys, kCommitCount,    "v", "",                 "how many commits the node has made")     \
  KEY(db_keys, kPeerVersions,   "w", "",                 "each other node's last ReplicaVersion")
// clang-format on

namespace vdisk::metastore {

// Each row becomes a constant that holds its prefix, such as store_keys::kDisks.
#define VDISK_DEFINE_PREFIX(space, name, prefix, rest, value) \
  namespace space {                                           \
  inline constexpr std::string_view name = prefix;            \
  }
VDISK_KEY_TABLE(VDISK_DEFINE_PREFIX)
#undef VDISK_DEFINE_PREFIX

// Code that parses a key relies on every prefix having this size.
inline constexpr size_t kKeyPrefixSize = 1;

// How many rows of the table give `wanted_prefix` to a kind of key in `wanted_space`.
consteval int count_key_kinds(std::string_view wanted_space, std::string_view wanted_prefix) {
  int count = 0;
#define VDISK_COUNT_ROW(space, name, prefix, rest, value) \
  count += wanted_space == #space && wanted_prefix == (prefix) ? 1 : 0;
  VDISK_KEY_TABLE(VDISK_COUNT_ROW)
#undef VDISK_COUNT_ROW
  return count;
}

// Prefixes of equal size collide only if they are equal.
#define VDISK_CHECK_ROW(space, name, prefix, rest, value)          \
  static_assert(std::string_view(prefix).size() == kKeyPrefixSize, \
                "the prefix of " #name " must be one byte");       \
  static_assert(count_key_kinds(#space, prefix) == 1,              \
                "another kind of key has the prefix of " #name);
VDISK_KEY_TABLE(VDISK_CHECK_ROW)
#undef VDISK_CHECK_ROW

}  // namespace vdisk::metastore

#undef VDISK_KEY_TABLE
