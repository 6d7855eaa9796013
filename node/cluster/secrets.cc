#include "node/cluster/secrets.h"

#include <openssl/err.h>
#include <openssl/pem.h>

#include <algorithm>
#include <array>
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

// A file may hold several certificates. In a chain the first must be valid. Among authorities, any
// valid one will do.
Status check_dates_of(const std::string& pem, bool any_will_do, std::string_view what) {
  const std::unique_ptr<BIO, decltype(&BIO_free)> text(
      BIO_new_mem_buf(pem.data(), static_cast<int>(pem.size())), BIO_free);
  Status outcome;
  do {
    const std::unique_ptr<X509, decltype(&X509_free)> certificate(
        PEM_read_bio_X509(text.get(), nullptr, nullptr, nullptr), X509_free);
    ERR_clear_error();
    if (!certificate) break;
    if (X509_cmp_current_time(X509_get0_notAfter(certificate.get())) < 0) {
      outcome = fail(Code::kRefused, "{} has expired", what);
    } else if (X509_cmp_current_time(X509_get0_notBefore(certificate.get())) > 0) {
      outcome = fail(Code::kRefused, "{} is not valid yet, or this machine's clock is slow", what);
    } else {
      return {};
    }
  } while (any_will_do);
  return outcome;
}

bool is_same_tls(const Tls& one, const Tls& other) {
  return one.authority == other.authority && one.certificate == other.certificate &&
         one.key == other.key;
}

Result<Identity> find_or_make_authority(FileSystem& files, const std::string& folder) {
  auto certificate = read_file(files, folder + "/" + kAuthorityFile, kLargestSecret);
  if (!certificate.is(Code::kNotFound)) {
    Identity found{VDISK_TRY(std::move(certificate)), {}};
    found.key = VDISK_TRY(read_file(files, folder + "/" + kAuthorityKeyFile, kLargestSecret));
    return found;
  }
  if (files.info(folder + "/" + kAuthorityKeyFile)) {
    return fail(Code::kExists,
                "{} has an authority's key but not its {}; put that back, or give another folder",
                quote(folder), kAuthorityFile);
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

Status check_dates(const metastore::ClusterAccess& access) {
  VDISK_TRY(check_dates_of(access.tls.certificate, false, "this node's certificate"));
  VDISK_TRY(check_dates_of(access.tls.authority, true, "this node's certificate authority"));
  VDISK_TRY(check_dates_of(access.etcd.tls.certificate, false, "the certificate for etcd"));
  return check_dates_of(access.etcd.tls.authority, true, "the certificate authority of etcd");
}

std::vector<std::string> check_secrets(FileSystem& files, const std::string& store,
                                       const ClusterLabel& label,
                                       const metastore::ClusterAccess& running) {
  std::vector<std::string> problems;
  if (const Status dated = check_dates(running); !dated) {
    problems.push_back(dated.error().message +
                       ", so new connections fail; stop the node, and give it a new one with "
                       "'vdisk cluster join'");
  }
  const auto stored = read_access(files, store, label);
  if (stored.is(Code::kExhausted)) return problems;
  if (!stored) {
    problems.push_back(fmt::format("this node would not start again: {}; {}",
                                   stored.error().message, kSecretsAdvice));
  } else if (!is_same_tls(stored->tls, running.tls) ||
             !is_same_tls(stored->etcd.tls, running.etcd.tls) ||
             stored->etcd.password != running.etcd.password) {
    problems.push_back(
        fmt::format("this node would start again with other secrets, since the files in {} have "
                    "changed; restart it if that is meant, or else put them back",
                    quote(store + "/" + kSecretsFolder)));
  }
  return problems;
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
    const auto is_there = [&](const char* file) {
      return !files.info(fmt::format("{}/{}", own, file)).is(Code::kNotFound);
    };
    if (seen.insert(name).second &&
        std::ranges::none_of(std::array{kAuthorityFile, kCertificateFile, kKeyFile}, is_there))
      continue;
    return fail(Code::kExists, "{} is taken; choose another name or folder", quote(own));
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
