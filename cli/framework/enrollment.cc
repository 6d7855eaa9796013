#include "cli/framework/enrollment.h"

#include <absl/strings/str_split.h>
#include <unistd.h>

#include <array>

#include "base/net/tcp.h"
#include "base/text.h"
#include "node/cluster/secrets.h"
#include "vdiskmap/names.h"

namespace vdisk::cli {
namespace {

Result<std::string> read_secret(const std::string& path) {
  if (path.empty()) return std::string();
  return read_file(*make_posix_file_system(), path, node::kLargestSecret);
}

}  // namespace

void EnrollmentOptions::declare(Syntax& syntax) {
  syntax.option("--address", "HOST:PORT", address_, "Where the other nodes reach this one")
      .required();
  syntax.option("--etcd", "HOST:PORT,...", etcd_, "etcd's members").required();
  const Parameter certs =
      syntax.option("--certs", "DIR", certs_, "This node's folder from 'vdisk cluster certs'");
  syntax.flag("--insecure", insecure_, "No TLS: anyone on the network can read and write")
      .excludes(certs);
  syntax.option("--name", "NAME", name_, "This node's name; default its host name");
  syntax.option("--zone", "NAME", zone_, "Shared by nodes that may fail together, as in one rack");
  syntax.option("--cluster", "NAME", cluster_,
                "Tells apart clusters in one etcd; default 'default'");

  const Parameter authority =
      syntax.option("--etcd-ca", "FILE", etcd_ca_, "Use TLS to etcd, and trust this authority");
  const Parameter certificate =
      syntax.option("--etcd-cert", "FILE", etcd_cert_, "A client certificate for etcd");
  const Parameter key = syntax.option("--etcd-key", "FILE", etcd_key_, "Its key");
  certificate.needs(authority).needs(key);
  key.needs(certificate);

  const Parameter user =
      syntax.option("--etcd-user", "NAME", etcd_user_, "Log in to etcd as this user");
  const Parameter password =
      syntax.option("--etcd-password-file", "FILE", etcd_password_file_, "Holds the password");
  user.needs(password);
  password.needs(user);
}

Result<metastore::EtcdAccess> EnrollmentOptions::etcd_access() const {
  constexpr size_t kMostEndpoints = 9;
  metastore::EtcdAccess access;
  std::vector<std::string> endpoints = absl::StrSplit(etcd_, ',');
  for (std::string& endpoint : endpoints) {
    const size_t scheme = endpoint.starts_with("https://")  ? 8
                          : endpoint.starts_with("http://") ? 7
                                                            : 0;
    if (scheme != 0 && (scheme == 8) == etcd_ca_.empty()) {
      return fail(Code::kInvalid, "--etcd {} needs --etcd-ca if and only if it is https",
                  quote(endpoint));
    }
    endpoint.erase(0, scheme);
    if (endpoint.ends_with('/')) endpoint.pop_back();
    VDISK_TRY(check_address(endpoint, "--etcd"));
    access.endpoints.push_back(std::move(endpoint));
  }
  if (access.endpoints.size() > kMostEndpoints) {
    return fail(Code::kInvalid, "--etcd has over {} members; give fewer", kMostEndpoints);
  }
  access.tls.authority = VDISK_TRY(read_secret(etcd_ca_));
  access.tls.certificate = VDISK_TRY(read_secret(etcd_cert_));
  access.tls.key = VDISK_TRY(read_secret(etcd_key_));
  if (const Status sound = etcd_ca_.empty() ? Status() : check_tls(access.tls, false); !sound) {
    return fail_in("--etcd-ca, --etcd-cert or --etcd-key", sound.error());
  }
  access.user = etcd_user_;
  access.password = VDISK_TRY(read_secret(etcd_password_file_));
  if (access.password.ends_with('\n')) access.password.pop_back();
  if (access.password.ends_with('\r')) access.password.pop_back();
  return access;
}

Result<node::Enrollment> EnrollmentOptions::read(const Config& config, bool replace) const {
  node::Enrollment enrollment{{cluster_, {}, {}}, name_, zone_, address_, replace};
  if (enrollment.name.empty()) {
    std::array<char, 256> host{};
    ::gethostname(host.data(), host.size() - 1);
    enrollment.name = host.data();
    enrollment.is_name_given = false;
  }
  VDISK_TRY(vdiskmap::check_name(enrollment.name));
  VDISK_TRY(vdiskmap::check_name(cluster_));
  if (!zone_.empty()) VDISK_TRY(vdiskmap::check_name(zone_));
  VDISK_TRY(check_address(address_, "--address"));
  if (address_.starts_with("0.0.0.0:") || address_.starts_with("[::]:")) {
    return fail(Code::kInvalid,
                "--address {} is not one that other nodes can reach; give this machine's own",
                quote(address_));
  }
  // The config file's `insecure = true` counts as --insecure here too, as it does for 'serve'.
  if (certs_.empty() && !insecure_ && !config.tcp.insecure) {
    return fail(
        Code::kInvalid,
        "without TLS, anyone on the network could read and write every disk; add --certs DIR "
        "from 'vdisk cluster certs', or else --insecure");
  }
  enrollment.access.etcd = VDISK_TRY(etcd_access());
  if (!certs_.empty()) {
    enrollment.access.tls =
        VDISK_TRY(node::read_node_certificates(*make_posix_file_system(), certs_));
  }
  return enrollment;
}

}  // namespace vdisk::cli
