#pragma once

#include <map>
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

struct MirrorArguments {
  std::string name = "default";
  std::string command;  // That reaches the other store.
  std::vector<std::string> disks;
  std::string every = "1m";
  std::string timeout = "5m";
  bool once = false;
  bool is_copy = false;
};

// The command line and the config file, parsed but not yet validated. Each command uses some of it.
struct Arguments {
  std::string store;
  std::string config;

  std::string ref;  // DISK or DISK@SNAP.
  std::string since;
  std::string name;  // Of a disk to be, or of a node.
  std::vector<std::string> refs;
  std::vector<std::string> settings;
  std::string size;
  std::string path;
  std::string format;
  std::string member;
  std::string timeout = "1m";
  std::string wait;
  std::string interval = "1";
  uint32_t count = 0;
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
  std::map<std::string, std::string> tunables;

  ClusterArguments cluster;
  MirrorArguments mirror;
  std::vector<MirrorArguments> mirrors;  // The config file's.
};

using Command = Status (*)(const Arguments&);

}  // namespace vdisk::cli
