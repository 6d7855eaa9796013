// Makes sure that libnbd verifies the server of an nbds:// URI.
#pragma once

#include <memory>
#include <string>

#include "base/result.h"

namespace vdisk::cli {

// Says how the server of an NBD URI is to be verified. libnbd 1.14 verifies a certificate only over
// TCP, and only if it finds a folder with a ca-cert.pem. In all other cases it silently accepts any
// server (CVE-2024-7383). So this class finds such a folder, or else makes a temporary one with the
// system's authorities, which lasts as long as the object.
class NbdTlsConfig {
 public:
  // Refuses a URI whose server cannot be verified, unless it says tls-verify-peer=false.
  static Result<std::unique_ptr<NbdTlsConfig>> of(const std::string& uri);
  NbdTlsConfig(const NbdTlsConfig&) = delete;
  ~NbdTlsConfig();

  bool verifies() const { return verifies_; }
  // The folder to give to libnbd; empty if it needs none.
  const std::string& certificates() const { return certificates_; }

 private:
  NbdTlsConfig() = default;

  Status use_system_authorities();

  bool verifies_ = true;
  std::string certificates_;
  bool is_temporary_ = false;
};

}  // namespace vdisk::cli
