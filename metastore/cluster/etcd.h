// A small client of etcd's v3 API: reads, compare-and-swap, and leases.
#pragma once

#include <chrono>
#include <memory>
#include <string>
#include <vector>

#include "base/net/tls.h"

namespace vdisk::metastore {

inline constexpr const char* kEtcdQuotaAdvice =
    "; etcd is out of space: compact and defragment it, then run 'etcdctl alarm disarm'";

struct EtcdAccess {
  std::vector<std::string> endpoints;  // HOST:PORT.
  Tls tls;
  std::string user;  // Empty for none.
  std::string password;
};

// Thread-safe. A call goes to one member of etcd. If that member is unavailable the call fails, and
// the next call goes to the next member.
class Etcd {
 public:
  struct Value {
    std::string key;
    std::string value;
    int64_t revision = 0;
  };
  using Lease = int64_t;

  // Each call takes at most `timeout`, not counting the time to log in.
  static std::unique_ptr<Etcd> connect(const EtcdAccess& access, std::chrono::milliseconds timeout);
  virtual ~Etcd() = default;

  // A linearizable read of the keys from `key` up to `end`. An empty `end` reads only `key`.
  virtual Result<std::vector<Value>> get(const std::string& key, const std::string& end) = 0;
  // Stores `value` if the key is at `revision`, which is zero for an absent key. Returns the new
  // revision, or kConflict. After any other error the write may still have taken effect.
  virtual Result<int64_t> swap(const std::string& key, int64_t revision,
                               const std::string& value) = 0;

  virtual Result<Lease> grant(std::chrono::seconds time) = 0;
  // put() and renew() fail with kNotFound if the lease has ended.
  virtual Status put(const std::string& key, const std::string& value, Lease lease) = 0;
  virtual Status renew(Lease lease) = 0;
  virtual Status revoke(Lease lease) = 0;

  // What a member says is wrong with it or its cluster, such as "memberID:1 alarm:NOSPACE".
  virtual Result<std::vector<std::string>> alarms() = 0;
};

}  // namespace vdisk::metastore
