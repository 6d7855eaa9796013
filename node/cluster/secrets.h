// The certificates and the password that a cluster node keeps in its store.
#pragma once

#include <string>

#include "metastore/cluster/registry.h"
#include "node/folder/store_label.h"

namespace vdisk::node {

// The files in a folder of a node's certificates.
inline constexpr const char* kAuthorityFile = "ca.pem";
inline constexpr const char* kCertificateFile = "cert.pem";
inline constexpr const char* kKeyFile = "key.pem";
inline constexpr size_t kLargestSecret = kMiB;
inline constexpr const char* kSecretsAdvice =
    "put the file back, or give the stopped node its options anew with 'vdisk cluster join'";

Status write_secrets(FileSystem& files, const std::string& store,
                     const metastore::ClusterAccess& access);
// Reads all that is needed to reach the cluster of the store that has `label`.
Result<metastore::ClusterAccess> read_access(FileSystem& files, const std::string& store,
                                             const ClusterLabel& label);

// Returns one line for each problem with the secrets that the node is `running` with, or with those
// in the store, which it would use after a restart.
std::vector<std::string> check_secrets(FileSystem& files, const std::string& store,
                                       const ClusterLabel& label,
                                       const metastore::ClusterAccess& running);
// Fails if a certificate has expired, or is not yet valid.
Status check_dates(const metastore::ClusterAccess& access);

Result<Tls> read_node_certificates(FileSystem& files, const std::string& folder);
// Makes FOLDER/NAME for each name, and the authority in `folder` if there is none yet.
Status make_certificates(FileSystem& files, const std::string& folder,
                         std::span<const std::string> names);

}  // namespace vdisk::node
