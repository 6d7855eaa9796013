// The certificates and the password that a cluster node keeps in its store.
#pragma once

#include <string>

#include "metastore/cluster/registry.h"
#include "node/store_label.h"

namespace vdisk::node {

// In a folder of a node's certificates.
inline constexpr const char* kAuthorityFile = "ca.pem";
inline constexpr const char* kCertificateFile = "cert.pem";
inline constexpr const char* kKeyFile = "key.pem";
inline constexpr size_t kLargestSecret = kMiB;

Status write_secrets(FileSystem& files, const std::string& store,
                     const metastore::ClusterAccess& access);
// All that it takes to reach the cluster of the store that has `label`.
Result<metastore::ClusterAccess> read_access(FileSystem& files, const std::string& store,
                                             const ClusterLabel& label);

Result<Tls> read_node_certificates(FileSystem& files, const std::string& folder);
// Makes FOLDER/NAME for each name, and the authority in `folder` if there is none yet.
Status make_certificates(FileSystem& files, const std::string& folder,
                         std::span<const std::string> names);

}  // namespace vdisk::node
