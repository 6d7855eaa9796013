#include "base/net/socket.h"

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <poll.h>

#include <array>
#include <cerrno>
#include <cstring>

#include "base/bytes.h"
#include "base/net/tcp.h"

namespace vdisk::inline base {
namespace {

constexpr size_t kTlsRecord = 16 * kKiB;
constexpr size_t kTlsBatch = 256 * kKiB;  // How many bytes of TLS records one system call sends.

Failure connection_failure(int number) {
  return fail(Code::kUnavailable, "{}", fail_errno(number, "the connection").value().message);
}

Failure tls_failure() {
  const char* const reason = ERR_reason_error_string(ERR_peek_last_error());
  ERR_clear_error();
  return fail(Code::kUnavailable, "TLS: {}", reason != nullptr ? reason : "the connection ended");
}

// Why OpenSSL's handshake failed, for the end that dialed.
Failure handshake_failure() {
  const auto error = ERR_peek_last_error();
  const int reason = ERR_GET_LIB(error) == ERR_LIB_SSL ? ERR_GET_REASON(error) : 0;
  const std::string words = tls_failure().value().message;
  if (reason == SSL_R_TLSV1_ALERT_INTERNAL_ERROR)
    return fail(Code::kExhausted, "it is short of connections, threads or memory");
  if (reason == 0 || reason == SSL_R_UNEXPECTED_EOF_WHILE_READING)
    return fail(Code::kExhausted, "{}", words);
  return fail(Code::kDenied, "{}", words);
}

template <typename T>
std::shared_ptr<T> read_pem(const std::string& pem, T* (*read)(BIO*, T**, pem_password_cb*, void*),
                            void (*free)(T*)) {
  const std::unique_ptr<BIO, int (*)(BIO*)> text(
      BIO_new_mem_buf(pem.data(), static_cast<int>(pem.size())), BIO_free);
  // OpenSSL's default callback would ask for a passphrase on the terminal.
  const auto no_passphrase = [](char*, int, int, void*) { return -1; };
  return {read(text.get(), nullptr, no_passphrase, nullptr), free};
}

// The keepalives notice a peer whose machine has gone, even on an idle connection.
void set_options(int fd) {
  const auto set = [&](int level, int name, int value) {
    ::setsockopt(fd, level, name, &value, sizeof value);
  };
  set(IPPROTO_TCP, TCP_NODELAY, 1);
  set(SOL_SOCKET, SO_KEEPALIVE, 1);
  set(IPPROTO_TCP, TCP_KEEPIDLE, 30);
  set(IPPROTO_TCP, TCP_KEEPINTVL, 10);
  set(IPPROTO_TCP, TCP_KEEPCNT, 3);
}

// Makes a buffered BIO that sends with MSG_NOSIGNAL, since OpenSSL's socket BIO would raise
// SIGPIPE. Returns null if there is no memory.
BIO* make_send_bio(int fd) {
  static BIO_METHOD* const method = [] {
    BIO_METHOD* const made = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "send");
    BIO_meth_set_ctrl(made, [](BIO*, int command, long, void*) -> long {
      return command == BIO_CTRL_FLUSH ? 1 : 0;
    });
    BIO_meth_set_write(made, [](BIO* bio, const char* bytes, int size) {
      const auto socket = static_cast<int>(reinterpret_cast<intptr_t>(BIO_get_data(bio)));
      const ssize_t sent = ::send(socket, bytes, size, MSG_NOSIGNAL);
      BIO_clear_retry_flags(bio);
      if (sent < 0 && (errno == EAGAIN || errno == EINTR)) BIO_set_retry_write(bio);
      return static_cast<int>(sent);
    });
    return made;
  }();
  BIO* const sender = BIO_new(method);
  BIO* const buffer = BIO_new(BIO_f_buffer());
  if (sender == nullptr || buffer == nullptr || BIO_set_write_buffer_size(buffer, kTlsBatch) != 1) {
    BIO_free(sender);
    BIO_free(buffer);
    return nullptr;
  }
  BIO_set_data(sender, reinterpret_cast<void*>(intptr_t{fd}));  // NOLINT(performance-no-int-to-ptr)
  BIO_set_init(sender, 1);
  return BIO_push(buffer, sender);
}

}  // namespace

Result<TlsContext> TlsContext::make(const Tls& tls) {
  TlsContext made;
  if (!tls) return made;
  made.context_ = {SSL_CTX_new(TLS_method()), SSL_CTX_free};
  SSL_CTX* const context = made.context_.get();
  const auto authority = read_pem(tls.authority, PEM_read_bio_X509, X509_free);
  const auto certificate = read_pem(tls.certificate, PEM_read_bio_X509, X509_free);
  const auto key = read_pem(tls.key, PEM_read_bio_PrivateKey, EVP_PKEY_free);
  if (context == nullptr || !authority || !certificate || !key ||
      SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) != 1 ||
      SSL_CTX_set_ciphersuites(context, "TLS_AES_128_GCM_SHA256:TLS_CHACHA20_POLY1305_SHA256") !=
          1 ||
      X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority.get()) != 1 ||
      X509_VERIFY_PARAM_set1_host(SSL_CTX_get0_param(context), kPeerName, 0) != 1 ||
      SSL_CTX_use_certificate(context, certificate.get()) != 1 ||
      SSL_CTX_use_PrivateKey(context, key.get()) != 1) {
    return tls_failure();
  }
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  SSL_CTX_set_num_tickets(context, 0);
  SSL_CTX_set_read_ahead(context, 1);
  SSL_CTX_set_default_read_buffer_len(context, kTlsBatch / 2);
  return made;
}

Result<Socket> Socket::dial(const std::string& address, const TlsContext& tls,
                            const WaitCheck& check) {
  const std::vector<Address> resolved = VDISK_TRY(resolve(address));
  int error = EHOSTUNREACH;
  for (const Address& one : resolved) {
    Socket socket(
        UniqueFd(::socket(one.storage.ss_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0)));
    const int fd = socket.fd_.get();
    error =
        fd < 0 || ::connect(fd, reinterpret_cast<const sockaddr*>(&one.storage), one.length) != 0
            ? errno
            : 0;
    if (error == EINPROGRESS) {
      VDISK_TRY(socket.await(POLLOUT, check));
      socklen_t size = sizeof error;
      ::getsockopt(fd, SOL_SOCKET, SO_ERROR, &error, &size);
    }
    if (error != 0) continue;
    set_options(fd);
    VDISK_TRY(socket.send_plain({&kFirstByte, 1}, {}, check));
    VDISK_TRY(socket.start_tls(tls, true, check));
    return socket;
  }
  Failure failure = fail_errno(error, "cannot connect to " + address);
  if (failure.value().code != Code::kExhausted) failure.value().code = Code::kUnavailable;
  return failure;
}

Status Socket::accept(const TlsContext& tls, const WaitCheck& check) {
  set_options(fd_.get());
  char first = 0;
  if (::recv(fd_.get(), &first, 1, 0) != 1) return connection_failure(errno);
  return start_tls(tls, false, check);
}

void Socket::reject(const TlsContext& tls, std::string_view bytes) {
  // RFC 8446, section 6: a record that holds the fatal alert "internal_error".
  constexpr std::string_view kAlert("\x15\x03\x03\x00\x02\x02\x50", 7);
  if (tls.context_) bytes = kAlert;
  ::send(fd_.get(), bytes.data(), bytes.size(), MSG_NOSIGNAL);
  // Closing with unread bytes would reset the connection, and might overtake the message.
  std::array<char, 4096> unread;
  ::recv(fd_.get(), unread.data(), unread.size(), 0);
}

void Socket::shut_down() { ::shutdown(fd_.get(), SHUT_RDWR); }

Status Socket::start_tls(const TlsContext& tls, bool is_dialing, const WaitCheck& check) {
  if (!tls.context_) return {};
  tls_ = {SSL_new(tls.context_.get()), SSL_free};
  if (tls_)
    SSL_set_bio(tls_.get(), BIO_new_socket(fd_.get(), BIO_NOCLOSE), make_send_bio(fd_.get()));
  if (!tls_ || SSL_get_rbio(tls_.get()) == nullptr || SSL_get_wbio(tls_.get()) == nullptr) {
    ERR_clear_error();
    return fail_errno(ENOMEM, "cannot start TLS");
  }
  for (int result = 0;
       (result = is_dialing ? SSL_connect(tls_.get()) : SSL_accept(tls_.get())) != 1;) {
    const int need = SSL_get_error(tls_.get(), result);
    if (need != SSL_ERROR_WANT_READ && need != SSL_ERROR_WANT_WRITE) return handshake_failure();
    VDISK_TRY(await_tls(result, check));
  }
  return {};
}

Status Socket::await(int16_t events, const WaitCheck& check) {
  for (pollfd polled{fd_.get(), events, 0}; ::poll(&polled, 1, 100) != 1;) VDISK_TRY(check());
  return {};
}

Status Socket::await_tls(int result, const WaitCheck& check) {
  const int need = SSL_get_error(tls_.get(), result);
  if (need != SSL_ERROR_WANT_READ && need != SSL_ERROR_WANT_WRITE) return tls_failure();
  return await(need == SSL_ERROR_WANT_READ ? POLLIN : POLLOUT, check);
}

Status Socket::send(std::string_view first, std::string_view second, const WaitCheck& check) {
  expects_wait_ = true;
  if (!tls_) return send_plain(first, second, check);
  // Copy the start of `second` into the TLS record of `first`. The copy is cheaper than one more
  // record.
  std::string start(first);
  const size_t moved = std::min(second.size(), kTlsRecord - std::min(kTlsRecord, first.size()));
  VDISK_TRY(send_tls(start.append(second.substr(0, moved)), moved == second.size(), check));
  return moved == second.size() ? Status() : send_tls(second.substr(moved), true, check);
}

Status Socket::send_tls(std::string_view bytes, bool is_last, const WaitCheck& check) {
  size_t sent = 0;
  for (int result = 0;
       (result = SSL_write_ex(tls_.get(), bytes.data(), bytes.size(), &sent)) != 1;) {
    VDISK_TRY(await_tls(result, check));
  }
  for (BIO* const buffer = SSL_get_wbio(tls_.get()); is_last && BIO_flush(buffer) != 1;) {
    if (BIO_should_retry(buffer) == 0) return connection_failure(errno);
    VDISK_TRY(await(POLLOUT, check));
  }
  return {};
}

Status Socket::send_plain(std::string_view first, std::string_view second, const WaitCheck& check) {
  while (!first.empty() || !second.empty()) {
    std::array<iovec, 2> parts{{{const_cast<char*>(first.data()), first.size()},
                                {const_cast<char*>(second.data()), second.size()}}};
    msghdr message{};
    message.msg_iov = parts.data();
    message.msg_iovlen = parts.size();
    const ssize_t sent = ::sendmsg(fd_.get(), &message, MSG_NOSIGNAL);
    if (sent < 0) {
      if (errno != EAGAIN && errno != EINTR) return connection_failure(errno);
      VDISK_TRY(await(POLLOUT, check));
      continue;
    }
    const size_t of_first = std::min<size_t>(sent, first.size());
    first.remove_prefix(of_first);
    second.remove_prefix(sent - of_first);
  }
  return {};
}

bool Socket::is_readable(std::chrono::microseconds time) {
  if (taken_ < received_ || (tls_ && SSL_has_pending(tls_.get()) == 1)) return true;
  pollfd polled{fd_.get(), POLLIN, 0};
  const timespec limit{time.count() / 1000000, time.count() % 1000000 * 1000};
  const bool is_ready = ::ppoll(&polled, 1, &limit, nullptr) == 1;
  expects_wait_ = expects_wait_ && !is_ready;
  return is_ready;
}

Result<size_t> Socket::receive_some(std::span<char> bytes, const WaitCheck& check) {
  // The reply to a send cannot be here yet, so poll first and save a recv that would fail.
  if (std::exchange(expects_wait_, false) && !(tls_ && SSL_has_pending(tls_.get()) == 1)) {
    VDISK_TRY(await(POLLIN, check));
  }
  size_t count = 0;
  for (int result = 0;
       tls_ && (result = SSL_read_ex(tls_.get(), bytes.data(), bytes.size(), &count)) != 1;) {
    VDISK_TRY(await_tls(result, check));
  }
  while (count == 0) {
    const ssize_t got = ::recv(fd_.get(), bytes.data(), bytes.size(), 0);
    if (got > 0) return got;
    if (got == 0 || (errno != EAGAIN && errno != EINTR))
      return connection_failure(got == 0 ? ECONNRESET : errno);
    VDISK_TRY(await(POLLIN, check));
  }
  return count;
}

Status Socket::receive(std::span<char> bytes, const WaitCheck& check) {
  while (!bytes.empty()) {
    if (taken_ == received_ && bytes.size() >= kTlsRecord) {
      bytes = bytes.subspan(VDISK_TRY(receive_some(bytes, check)));
      continue;
    }
    if (taken_ == received_) {
      read_ahead_.resize(kTlsRecord);
      received_ = VDISK_TRY(receive_some(read_ahead_, check));
      taken_ = 0;
    }
    const size_t count = std::min(bytes.size(), received_ - taken_);
    std::memcpy(bytes.data(), &read_ahead_[std::exchange(taken_, taken_ + count)], count);
    bytes = bytes.subspan(count);
  }
  return {};
}

}  // namespace vdisk::inline base
