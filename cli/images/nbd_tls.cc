#include "cli/images/nbd_tls.h"

#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <vector>

#include "base/file_system.h"
#include "base/text.h"
#include "cli/images/url.h"

namespace vdisk::cli {
namespace {

constexpr const char* kAuthorityFile = "/ca-cert.pem";

bool has_authority(const std::string& folder) {
  return ::access((folder + kAuthorityFile).c_str(), R_OK) == 0;
}

// The folders in which libnbd looks for certificates by default.
std::vector<std::string> usual_certificate_folders() {
  const char* const home = std::getenv("HOME");  // NOLINT(concurrency-mt-unsafe): none is set.
  if (::geteuid() == 0 || home == nullptr) return {"/etc/pki/libnbd"};
  return {std::string(home) + "/.pki/libnbd", std::string(home) + "/.config/pki/libnbd"};
}

}  // namespace

Result<std::unique_ptr<NbdTlsConfig>> NbdTlsConfig::of(const std::string& uri) {
  std::unique_ptr<NbdTlsConfig> config(new NbdTlsConfig);
  const std::string scheme = scheme_of(uri);
  const auto given = query_parameter(uri, "tls-certificates");
  const bool has_key = query_parameter(uri, "tls-psk-file").has_value();
  if (!scheme.starts_with("nbds")) {
    if (!given && !has_key) return config;
    return fail(Code::kRefused,
                "{} has TLS parameters, but would not use TLS; start it with nbds, or leave them "
                "out",
                quote_url(uri));
  }
  const auto verify = query_parameter(uri, "tls-verify-peer");
  config->verifies_ = verify != "false" && verify != "0" && verify != "no" && verify != "off";
  // A pre-shared key authenticates both sides, so it needs no certificate.
  if (has_key || !config->verifies_) return config;
  if (scheme != "nbds" && scheme != "nbds+tcp") {
    return fail(Code::kRefused,
                "the certificate of {} cannot be verified without a host name; use tls-psk-file, "
                "or if you trust the socket, add tls-verify-peer=false to the URI",
                quote_url(uri));
  }
  if (given && !has_authority(*given)) {
    return fail(Code::kNotFound,
                "cannot read {}, so the server cannot be verified; give tls-certificates the "
                "folder that holds it",
                quote(*given + kAuthorityFile));
  }
  for (const std::string& folder : given ? std::vector{*given} : usual_certificate_folders()) {
    if (!has_authority(folder)) continue;
    config->certificates_ = folder;
    return config;
  }
  VDISK_TRY(config->use_system_authorities());
  return config;
}

Status NbdTlsConfig::use_system_authorities() {
  const char* const given = std::getenv("SSL_CERT_FILE");  // NOLINT(concurrency-mt-unsafe)
  const std::string bundle = VDISK_TRY(absolute_path(
      given != nullptr && *given != '\0' ? given : "/etc/ssl/certs/ca-certificates.crt", "file"));
  certificates_ = "/tmp/vdisk-XXXXXX";
  is_temporary_ = ::mkdtemp(certificates_.data()) != nullptr;
  if (!is_temporary_ || ::symlink(bundle.c_str(), (certificates_ + kAuthorityFile).c_str()) != 0)
    return fail_errno(errno, "cannot make a folder in /tmp");
  if (has_authority(certificates_)) return {};
  return fail(Code::kNotFound,
              "cannot read {}, so the server cannot be verified; add tls-certificates=DIR to the "
              "URI, with the authority that you trust in DIR/ca-cert.pem",
              quote(bundle));
}

NbdTlsConfig::~NbdTlsConfig() {
  if (!is_temporary_) return;
  ::unlink((certificates_ + kAuthorityFile).c_str());
  ::rmdir(certificates_.c_str());
}

}  // namespace vdisk::cli
