#pragma once

#include <string>
#include <vector>

#include "base/result.h"

namespace vdisk::cli {

struct ClusterArguments {
  std::string cluster = "default";
  std::string address;
  std::string zone;
  std::string certs;
  std::string etcd;
  std::string etcd_ca;
  std::string etcd_cert;
  std::string etcd_key;
  std::string etcd_user;
  std::string etcd_password_file;
  bool replace = false;
  bool no_wait = false;
  bool undo = false;
};

// The command line, parsed but not yet validated. Each command uses some of it.
struct Arguments {
  std::string store;

  std::string ref;   // DISK or DISK@SNAP.
  std::string name;  // Of a disk to be, or of a node.
  std::vector<std::string> refs;
  std::vector<std::string> settings;
  std::string size;
  std::string path;
  std::string format;
  bool json = false;
  bool force = false;
  bool allow_backing = false;
  bool salvage = false;
  bool shrink = false;
  bool with_snapshots = false;

  std::string listen;
  std::string tls_certificates;
  std::string tls_psk;
  bool insecure = false;
  std::string map_cache;
  std::string pass_memory;
  std::string patience;
  std::string absence;
  std::string heal_rate;

  ClusterArguments cluster;
};

using Command = Status (*)(const Arguments&);

}  // namespace vdisk::cli
