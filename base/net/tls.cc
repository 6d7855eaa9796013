#include "base/net/tls.h"

#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>

#include <memory>
#include <vector>

#include "base/ids.h"

namespace vdisk::inline base {
namespace {

template <typename T, auto free>
using Owned = std::unique_ptr<T, decltype([](T* owned) { free(owned); })>;
using Bio = Owned<BIO, BIO_free>;
using Certificate = Owned<X509, X509_free>;
using Key = Owned<EVP_PKEY, EVP_PKEY_free>;
using Extensions = std::vector<std::pair<int, std::string>>;

Bio reading(const std::string& pem) {
  return Bio(BIO_new_mem_buf(pem.data(), static_cast<int>(pem.size())));
}

// OpenSSL's default callback would ask for a passphrase on the terminal.
int no_passphrase(char* /*buffer*/, int /*size*/, int /*writing*/, void* /*data*/) { return -1; }

Result<Certificate> read_certificate(const std::string& pem, std::string_view what) {
  Certificate read(PEM_read_bio_X509(reading(pem).get(), nullptr, no_passphrase, nullptr));
  ERR_clear_error();
  if (read) return read;
  return fail(Code::kInvalid, "{} is not a certificate in PEM", what);
}

Result<Key> read_key(const std::string& pem, X509& certificate) {
  Key read(PEM_read_bio_PrivateKey(reading(pem).get(), nullptr, no_passphrase, nullptr));
  const bool fits = read && X509_check_private_key(&certificate, read.get()) == 1;
  ERR_clear_error();
  if (fits) return read;
  return fail(Code::kInvalid, "the key is not that of the certificate, in PEM with no passphrase");
}

std::string text_of(BIO& written) {
  char* text = nullptr;
  const auto size = BIO_get_mem_data(&written, &text);
  return {text, static_cast<size_t>(size)};
}

// Makes a key and its certificate. If `issuer` is null, the certificate is self-signed.
Result<Identity> issue(const std::string& name, const Extensions& extensions, X509* issuer,
                       EVP_PKEY* issuer_key) {
  const Key key(EVP_EC_gen("P-256"));
  const Certificate made(X509_new());
  X509* const it = made.get();
  bool ok =
      key && made && X509_set_version(it, X509_VERSION_3) == 1 &&
      ASN1_INTEGER_set_uint64(X509_get_serialNumber(it), random_id()) == 1 &&
      ASN1_TIME_set_string_X509(X509_getm_notBefore(it), "19700101000000Z") == 1 &&
      ASN1_TIME_set_string_X509(X509_getm_notAfter(it), "99991231235959Z") == 1 &&
      X509_NAME_add_entry_by_txt(X509_get_subject_name(it), "CN", MBSTRING_ASC,
                                 reinterpret_cast<const unsigned char*>(name.substr(0, 64).c_str()),
                                 -1, -1, 0) == 1 &&
      X509_set_pubkey(it, key.get()) == 1 &&
      X509_set_issuer_name(it, X509_get_subject_name(issuer != nullptr ? issuer : it)) == 1;
  for (const auto& [kind, value] : extensions) {
    X509V3_CTX context;
    X509V3_set_ctx(&context, issuer != nullptr ? issuer : it, it, nullptr, nullptr, 0);
    const Owned<X509_EXTENSION, X509_EXTENSION_free> extension(
        ok ? X509V3_EXT_conf_nid(nullptr, &context, kind, value.c_str()) : nullptr);
    ok = extension && X509_add_ext(it, extension.get(), -1) == 1;
  }
  const Bio certificate_pem(BIO_new(BIO_s_mem()));
  const Bio key_pem(BIO_new(BIO_s_mem()));
  if (ok && X509_sign(it, issuer_key != nullptr ? issuer_key : key.get(), EVP_sha256()) > 0 &&
      PEM_write_bio_X509(certificate_pem.get(), it) == 1 &&
      PEM_write_bio_PrivateKey(key_pem.get(), key.get(), nullptr, nullptr, 0, nullptr, nullptr) ==
          1) {
    return Identity{text_of(*certificate_pem), text_of(*key_pem)};
  }
  const char* const reason = ERR_reason_error_string(ERR_get_error());
  return fail(Code::kIo, "cannot make a certificate: {}",
              reason != nullptr ? reason : "OpenSSL failed");
}

}  // namespace

Result<Identity> make_authority() {
  return issue("vdisk cluster " + format_id(random_id()),
               {{NID_basic_constraints, "critical,CA:TRUE,pathlen:0"},
                {NID_key_usage, "critical,keyCertSign,cRLSign"},
                {NID_subject_key_identifier, "hash"}},
               nullptr, nullptr);
}

Result<Identity> make_node_identity(const Identity& authority, const std::string& name) {
  const auto issuer = VDISK_TRY(read_certificate(authority.certificate, "the authority"));
  const auto key = VDISK_TRY(read_key(authority.key, *issuer));
  // The loopback names let an etcd on the same machine use this certificate too.
  return issue(
      name,
      {{NID_basic_constraints, "critical,CA:FALSE"},
       {NID_key_usage, "critical,digitalSignature"},
       {NID_ext_key_usage, "serverAuth,clientAuth"},
       {NID_authority_key_identifier, "keyid"},
       {NID_subject_alt_name, fmt::format("DNS:{},DNS:localhost,IP:127.0.0.1", kPeerName)}},
      issuer.get(), key.get());
}

Status check_tls(const Tls& tls, bool as_peer) {
  const auto authority = VDISK_TRY(read_certificate(tls.authority, "the authority"));
  if (!as_peer && tls.certificate.empty() && tls.key.empty()) return {};
  const auto certificate = VDISK_TRY(read_certificate(tls.certificate, "the certificate"));
  VDISK_TRY(read_key(tls.key, *certificate));
  const bool is_accepted =
      !as_peer || (X509_verify(certificate.get(), X509_get0_pubkey(authority.get())) == 1 &&
                   X509_check_host(certificate.get(), kPeerName, 0, 0, nullptr) == 1);
  ERR_clear_error();
  if (is_accepted) return {};
  return fail(Code::kInvalid, "the certificate is not one for {} from that authority", kPeerName);
}

}  // namespace vdisk::inline base
