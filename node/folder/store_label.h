// What a store's folder holds, and how one comes to be. See docs/formats.md.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "base/file_system.h"
#include "base/ids.h"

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
  std::string folder;  // Absolute, or within the store.
};

struct ClusterLabel {
  std::string name;
  std::string address;  // This node's.
  bool tls = false;
  std::vector<std::string> etcd;
  bool etcd_tls = false;
  std::string etcd_user;
};

struct StoreLabel {
  StoreId store;  // The same for all nodes of a cluster.
  NodeId node;
  std::vector<DriveEntry> drives;
  std::optional<ClusterLabel> cluster = {};
};

// kNotFound if the folder is absent, empty, or holds only an interrupted make_store; kRefused if
// it holds something else.
Result<StoreLabel> read_store_label(FileSystem& files, const std::string& folder);
Status write_store_label(FileSystem& files, const std::string& folder, const StoreLabel& label);

// Makes a store where read_store_label says kNotFound. The label comes last, and commits it.
// With no `id`, it gets a new one.
Status make_store(FileSystem& files, const std::string& folder, StoreId id = {});

}  // namespace vdisk::node
