#include "node/cluster/secrets.h"

#include <set>

#include "base/text.h"

namespace vdisk::node {
namespace {

constexpr const char* kAuthorityKeyFile = "ca-key.pem";

Status write_into(FileSystem& files, const std::string& folder, const std::string& name,
                  const std::string& content) {
  return replace_file(files, folder + "/" + name, folder + "/" + name + ".new", content);
}

Status write_tls(FileSystem& files, const std::string& folder, const Tls& tls) {
  VDISK_TRY(make_folders(files, folder));
  VDISK_TRY(write_into(files, folder, kKeyFile, tls.key));
  VDISK_TRY(write_into(files, folder, kCertificateFile, tls.certificate));
  return write_into(files, folder, kAuthorityFile, tls.authority);
}

Result<Tls> read_tls(FileSystem& files, const std::string& folder, bool as_peer) {
  Tls tls{VDISK_TRY(read_file(files, folder + "/" + kAuthorityFile, kLargestSecret)), {}, {}};
  tls.certificate = VDISK_TRY(read_file(files, folder + "/" + kCertificateFile, kLargestSecret));
  tls.key = VDISK_TRY(read_file(files, folder + "/" + kKeyFile, kLargestSecret));
  if (const Status sound = check_tls(tls, as_peer); !sound) {
    return fail(Code::kRefused, "in {}, {}", quote(folder), sound.error().message);
  }
  return tls;
}

Result<Identity> find_or_make_authority(FileSystem& files, const std::string& folder) {
  auto certificate = read_file(files, folder + "/" + kAuthorityFile, kLargestSecret);
  if (!certificate.is(Code::kNotFound)) {
    Identity found{VDISK_TRY(std::move(certificate)), {}};
    found.key = VDISK_TRY(read_file(files, folder + "/" + kAuthorityKeyFile, kLargestSecret));
    return found;
  }
  Identity made = VDISK_TRY(make_authority());
  if (files.info(folder).is(Code::kNotFound)) VDISK_TRY(make_folders(files, folder));
  VDISK_TRY(write_into(files, folder, kAuthorityKeyFile, made.key));
  VDISK_TRY(write_into(files, folder, kAuthorityFile, made.certificate));
  return made;
}

}  // namespace

Status write_secrets(FileSystem& files, const std::string& store,
                     const metastore::ClusterAccess& access) {
  const std::string folder = store + "/" + kSecretsFolder;
  VDISK_TRY(make_folders(files, folder));
  if (access.tls) VDISK_TRY(write_tls(files, folder + "/node", access.tls));
  if (access.etcd.tls) VDISK_TRY(write_tls(files, folder + "/etcd", access.etcd.tls));
  return write_into(files, folder, "etcd-password", access.etcd.password);
}

Result<metastore::ClusterAccess> read_access(FileSystem& files, const std::string& store,
                                             const ClusterLabel& label) {
  const std::string folder = store + "/" + kSecretsFolder;
  metastore::ClusterAccess access{label.name, {label.etcd, {}, label.etcd_user, {}}, {}};
  if (label.tls) access.tls = VDISK_TRY(read_tls(files, folder + "/node", true));
  if (label.etcd_tls) access.etcd.tls = VDISK_TRY(read_tls(files, folder + "/etcd", false));
  access.etcd.password = VDISK_TRY(read_file(files, folder + "/etcd-password", kLargestSecret));
  return access;
}

Result<Tls> read_node_certificates(FileSystem& files, const std::string& folder) {
  auto tls = read_tls(files, folder, true);
  if (tls) return tls;
  return fail(tls.error().code, "{}; give a node's folder from 'vdisk cluster certs'",
              tls.error().message);
}

Status make_certificates(FileSystem& files, const std::string& folder,
                         std::span<const std::string> names) {
  std::set<std::string_view> seen{kAuthorityFile, kAuthorityKeyFile};
  for (const std::string& name : names) {
    const std::string own = fmt::format("{}/{}", folder, name);
    if (seen.insert(name).second && files.info(own + "/" + kAuthorityFile).is(Code::kNotFound))
      continue;
    return fail(Code::kExists, "{} is taken; choose another name, or remove it first", quote(own));
  }
  const Identity authority = VDISK_TRY(find_or_make_authority(files, folder));
  for (const std::string& name : names) {
    const Identity made = VDISK_TRY(make_node_identity(authority, name));
    VDISK_TRY(write_tls(files, fmt::format("{}/{}", folder, name),
                        {authority.certificate, made.certificate, made.key}));
  }
  return {};
}

}  // namespace vdisk::node
