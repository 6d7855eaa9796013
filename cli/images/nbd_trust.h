#pragma once

#include <memory>
#include <string>

#include "base/result.h"

namespace vdisk::cli {

// How the server of an NBD URI is to be verified. libnbd 1.14 verifies a certificate only over TCP,
// and only if it finds a folder with a ca-cert.pem; in all other cases it silently accepts any
// server (CVE-2024-7383). So this makes sure of such a folder, for as long as the object lives.
class NbdTrust {
 public:
  // Refuses a URI whose server cannot be verified, unless it says tls-verify-peer=false.
  static Result<std::unique_ptr<NbdTrust>> of(const std::string& uri);
  NbdTrust(const NbdTrust&) = delete;
  ~NbdTrust();

  bool verifies() const { return verifies_; }
  // The folder to give to libnbd; empty if it needs none.
  const std::string& certificates() const { return certificates_; }

 private:
  NbdTrust() = default;

  Status use_system_authorities();

  bool verifies_ = true;
  std::string certificates_;
  bool is_temporary_ = false;
};

}  // namespace vdisk::cli
