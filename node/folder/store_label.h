// The names in a store's folder, and the label: the file that makes a folder a store, and lists its
// ids, drives and cluster. See docs/internals/formats.md.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "base/file_system.h"
#include "base/ids.h"
#include "vdiskmap/store_format.h"

namespace vdisk::node {

inline constexpr const char* kMetadataFolder = "meta";
inline constexpr const char* kReserveFile = "reserve";
inline constexpr const char* kFailedReadFile = "failed-reads";
inline constexpr const char* kSecretsFolder = "secrets";
inline constexpr const char* kNbdSocket = "nbd.sock";
inline constexpr const char* kControlSocket = "control.sock";
inline constexpr const char* kDataSocket = "data.sock";
inline constexpr const char* kLockFile = "locks";
inline constexpr const char* kHolderFile = "holder.lock";
inline constexpr const char* kStoreLabel = "vdisk-store";

struct DriveEntry {
  DriveId id;
  std::string folder;  // An absolute path, or one relative to the store's folder.
};

// How a node reaches its cluster.
struct ClusterLabel {
  std::string name;
  std::string address;  // The address at which the other nodes reach this one.
  bool tls = false;
  std::vector<std::string> etcd;  // The endpoints of etcd's members.
  bool etcd_tls = false;
  std::string etcd_user;
};

struct StoreLabel {
  StoreId store;  // The same for all nodes of a cluster.
  NodeId node;
  std::vector<DriveEntry> drives;
  std::optional<ClusterLabel> cluster = {};  // None for a store on one machine.
  // The newest format that the metadata may have. Release 0.1.0 refuses any version but 1.
  uint64_t version = 1;
};

// Fails with kNotFound if the folder is absent or empty, or holds what an interrupted make_store()
// has left. Fails with kRefused if it holds anything else that is not a store.
Result<StoreLabel> read_store_label(FileSystem& files, const std::string& folder);
Status write_store_label(FileSystem& files, const std::string& folder, const StoreLabel& label);

struct NewStore {
  vdiskmap::Format format = vdiskmap::Format::kVersion2;
  // Set for a store that is to join that cluster. Its metadata stays empty, and `format` sets only
  // the label's version. Any other store gets a random id.
  StoreId cluster = {};
};

// Makes a store in a folder for which read_store_label() gives kNotFound. The label is written
// last, so a crash leaves either a whole store or none.
Status make_store(FileSystem& files, const std::string& folder, const NewStore& wanted);

}  // namespace vdisk::node
