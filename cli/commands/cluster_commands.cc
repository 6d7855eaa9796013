#include <absl/strings/ascii.h>
#include <absl/strings/str_split.h>
#include <unistd.h>

#include <array>
#include <thread>

#include "base/net/tcp.h"
#include "base/text.h"
#include "cli/commands/commands.h"
#include "cli/reports/progress.h"
#include "cli/reports/report.h"
#include "node/cluster/secrets.h"
#include "node/store/enroll.h"

namespace vdisk::cli {
namespace {

using metastore::ClusterView;
using metastore::MemberView;
using metastore::frsm::Standing;

Result<std::string> read_secret(const std::string& path) {
  if (path.empty()) return std::string();
  return read_file(*make_posix_file_system(), path, node::kLargestSecret);
}

Result<metastore::EtcdAccess> etcd_access(const ClusterArguments& given) {
  constexpr size_t kMostEndpoints = 9;
  metastore::EtcdAccess access;
  std::vector<std::string> endpoints = absl::StrSplit(given.etcd, ',');
  for (std::string& endpoint : endpoints) {
    const size_t scheme = endpoint.starts_with("https://")  ? 8
                          : endpoint.starts_with("http://") ? 7
                                                            : 0;
    if (scheme != 0 && (scheme == 8) == given.etcd_ca.empty()) {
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
  access.tls.authority = VDISK_TRY(read_secret(given.etcd_ca));
  access.tls.certificate = VDISK_TRY(read_secret(given.etcd_cert));
  access.tls.key = VDISK_TRY(read_secret(given.etcd_key));
  if (const Status sound = given.etcd_ca.empty() ? Status() : check_tls(access.tls, false);
      !sound) {
    return fail_in("--etcd-ca, --etcd-cert or --etcd-key", sound.error());
  }
  access.user = given.etcd_user;
  access.password = VDISK_TRY(read_secret(given.etcd_password_file));
  if (access.password.ends_with('\n')) access.password.pop_back();
  if (access.password.ends_with('\r')) access.password.pop_back();
  return access;
}

Result<node::Enrollment> enrollment_of(const Arguments& arguments) {
  const ClusterArguments& given = arguments.cluster;
  node::Enrollment enrollment{
      {given.cluster, {}, {}}, arguments.name, given.zone, given.address, given.replace};
  if (enrollment.name.empty()) {
    std::array<char, 256> host{};
    ::gethostname(host.data(), host.size() - 1);
    enrollment.name = host.data();
    enrollment.is_name_given = false;
  }
  VDISK_TRY(vdiskmap::check_name(enrollment.name));
  VDISK_TRY(vdiskmap::check_name(given.cluster));
  if (!given.zone.empty()) VDISK_TRY(vdiskmap::check_name(given.zone));
  VDISK_TRY(check_address(given.address, "--address"));
  if (given.address.starts_with("0.0.0.0:") || given.address.starts_with("[::]:")) {
    return fail(Code::kInvalid,
                "--address {} is not one that other nodes can reach; give this machine's own",
                quote(given.address));
  }
  if (given.certs.empty() && !arguments.insecure) {
    return fail(
        Code::kInvalid,
        "without TLS, anyone on the network could read and write every disk; add --certs DIR "
        "from 'vdisk cluster certs', or else --insecure");
  }
  enrollment.access.etcd = VDISK_TRY(etcd_access(given));
  if (!given.certs.empty()) {
    enrollment.access.tls =
        VDISK_TRY(node::read_node_certificates(*make_posix_file_system(), given.certs));
  }
  return enrollment;
}

Result<node::StoreStatus> status_of(node::Connection& store) {
  auto status = VDISK_TRY(store.control().status());
  if (status.cluster) return status;
  return fail(Code::kRefused, "store {} is not in a cluster; see 'vdisk cluster --help'",
              quote(store.folder().path()));
}

// Until the node holds nothing, or for `gone` until it has left the layout.
Status await_departure(node::Connection& store, NodeId node, bool gone) {
  Progress progress("Left to copy");
  for (;; std::this_thread::sleep_for(std::chrono::milliseconds(250))) {
    const node::StoreStatus status = VDISK_TRY(status_of(store));
    if (status.data) progress.update(status.data->repair_bytes, std::nullopt);
    const ClusterView& view = *status.cluster;
    const auto found =
        std::ranges::find(view.members, node, [](const MemberView& one) { return one.member.id; });
    const bool has_data = !status.data || (status.data->nodes.contains(node) &&
                                           status.data->nodes.at(node).groups > 0);
    if (found == view.members.end()) {
      // What has no copy will not be rebuilt, and a node that has left sees nothing any more.
      if (!has_data || (status.data && status.data->repair_bytes == 0) ||
          std::ranges::none_of(view.members, &MemberView::is_self))
        return {};
      continue;
    }
    if (!gone && found->holds == 0 && !has_data) return {};
    if (found->member.standing == Standing::kIn) {
      return fail(Code::kConflict, "node {} was put back in meanwhile", quote(found->member.name));
    }
  }
}

Status change_standing(const Arguments& arguments, Standing standing) {
  const auto store = VDISK_TRY(connect(arguments, node::Role::kLong));
  const NodeId node =
      VDISK_TRY(store->control().set_standing(arguments.name, standing, arguments.force));
  if (standing == Standing::kIn || arguments.cluster.no_wait) return {};
  return await_departure(*store, node, standing == Standing::kLeaving);
}

}  // namespace

Status make_certificates(const Arguments& arguments) {
  for (const std::string& name : arguments.refs) VDISK_TRY(vdiskmap::check_name(name));
  const std::string folder = VDISK_TRY(absolute_path(arguments.path, "folder"));
  return node::make_certificates(*make_posix_file_system(), folder, arguments.refs);
}

Status init_cluster(const Arguments& arguments) {
  const node::Enrollment enrollment = VDISK_TRY(enrollment_of(arguments));
  return node::found_cluster(arguments.store, enrollment);
}

Status join_cluster(const Arguments& arguments) {
  const node::Enrollment enrollment = VDISK_TRY(enrollment_of(arguments));
  return node::join_cluster(arguments.store, enrollment);
}

Status restore_cluster(const Arguments& arguments) {
  return VDISK_TRY(connect(arguments))->control().restore_layout(arguments.force);
}

Status list_nodes(const Arguments& arguments) {
  auto store = VDISK_TRY(connect(arguments));
  const node::StoreStatus status = VDISK_TRY(status_of(*store));
  store.reset();
  return print(render_nodes(status, arguments.json));
}

Status drain_node(const Arguments& arguments) {
  return change_standing(arguments, arguments.cluster.undo ? Standing::kIn : Standing::kDraining);
}

Status remove_node(const Arguments& arguments) {
  return change_standing(arguments, Standing::kLeaving);
}

}  // namespace vdisk::cli
