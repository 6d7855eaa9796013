// A TCP connection between nodes, with mutual TLS if the cluster has a certificate authority.
#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <span>

#include "base/net/tls.h"
#include "base/unique_fd.h"

struct ssl_st;
struct ssl_ctx_st;

namespace vdisk::inline base {

// The certificates and TLS settings that a node's sockets share. Thread-safe.
class TlsContext {
 public:
  static Result<TlsContext> make(const Tls& tls);

 private:
  friend class Socket;
  std::shared_ptr<ssl_ctx_st> context_;  // Null if TLS is off.
};

// Only one thread may use a socket at a time, except for shut_down().
class Socket {
 public:
  // Called ten times a second while a call waits for the network. If it returns an error, such as
  // for a deadline, the call fails with that error.
  using WaitCheck = std::function<Status()>;

  // The first byte of every connection, before TLS. Port tells it from gRPC's connections by this.
  static constexpr char kFirstByte = 'V';

  // Connects. Fails with kNotFound if the host is unknown, and with kDenied if the other end does
  // not speak TLS under the same authority. Fails with kExhausted if either end is short of
  // resources, or if the other end hung up during the handshake.
  static Result<Socket> dial(const std::string& address, const TlsContext& tls,
                             const WaitCheck& check);

  // Wraps an incoming connection, whose `fd` is non-blocking. Call accept() or reject() next.
  explicit Socket(UniqueFd fd) : fd_(std::move(fd)), tls_(nullptr, nullptr) {}
  Status accept(const TlsContext& tls, const WaitCheck& check);
  // Refuses the connection without waiting. It sends `bytes`, or with TLS an alert that dial()
  // reports as kExhausted.
  void reject(const TlsContext& tls, std::string_view bytes);
  // Fails the calls that are waiting, and all later ones. Any thread may call this.
  void shut_down();

  // After either of these has failed, the socket cannot be used again.
  Status send(std::string_view first, std::string_view second, const WaitCheck& check);
  Status receive(std::span<char> bytes, const WaitCheck& check);
  // Waits at most `time`, and returns whether bytes have arrived or the connection has ended.
  bool is_readable(std::chrono::microseconds time);

 private:
  Status await(int16_t events, const WaitCheck& check);
  Status start_tls(const TlsContext& tls, bool is_dialing, const WaitCheck& check);
  // Waits for what the TLS call that returned `result` needs.
  Status await_tls(int result, const WaitCheck& check);
  Status send_plain(std::string_view first, std::string_view second, const WaitCheck& check);
  Status send_tls(std::string_view bytes, bool is_last, const WaitCheck& check);
  Result<size_t> receive_some(std::span<char> bytes, const WaitCheck& check);

  UniqueFd fd_;
  std::unique_ptr<ssl_st, void (*)(ssl_st*)> tls_;
  // The bytes from `taken_` to `received_` have arrived, but no caller has asked for them yet.
  std::string read_ahead_;
  size_t taken_ = 0;
  size_t received_ = 0;
  // Whether a send came last, so that the next receive will probably have to wait.
  bool expects_wait_ = false;
};

}  // namespace vdisk::inline base
