// A TCP connection between nodes, with mutual TLS if there is an authority, for one thread.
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

// Thread-safe.
class TlsContext {
 public:
  static Result<TlsContext> make(const Tls& tls);

 private:
  friend class Socket;
  std::shared_ptr<ssl_ctx_st> context_;  // Null for none.
};

class Socket {
 public:
  // Asked ten times a second while a call waits. An error ends the call.
  using Patience = std::function<Status()>;

  // What a connection starts with, before TLS. gRPC's start otherwise.
  static constexpr char kFirstByte = 'V';

  // kNotFound if the host is unknown, and kDenied if the other end does not speak TLS under the
  // same authority. kExhausted if either end is short of something, or the other hung up at once.
  static Result<Socket> dial(const std::string& address, const TlsContext& tls,
                             const Patience& patience);

  // For a connection that the other end has dialed. `fd` does not block.
  explicit Socket(UniqueFd fd) : fd_(std::move(fd)), tls_(nullptr, nullptr) {}
  Status accept(const TlsContext& tls, const Patience& patience);
  // In place of accept(), and without waiting: sends `bytes`, or with TLS an alert that dial()
  // reports as kExhausted.
  void turn_away(const TlsContext& tls, std::string_view bytes);
  // Fails the calls that are waiting, and all later ones. Any thread may call this.
  void shut_down();

  // After an error it is of no more use.
  Status send(std::string_view first, std::string_view second, const Patience& patience);
  Status receive(std::span<char> bytes, const Patience& patience);
  // Whether there is something to receive, or the end, within `time`.
  bool is_readable(std::chrono::microseconds time);

 private:
  Status await(int16_t events, const Patience& patience);
  Status start_tls(const TlsContext& tls, bool is_dialing, const Patience& patience);
  // Waits for what the TLS call that returned `result` needs.
  Status await_tls(int result, const Patience& patience);
  Status send_plain(std::string_view first, std::string_view second, const Patience& patience);
  Status send_tls(std::string_view bytes, bool is_last, const Patience& patience);
  Result<size_t> receive_some(std::span<char> bytes, const Patience& patience);

  UniqueFd fd_;
  std::unique_ptr<ssl_st, void (*)(ssl_st*)> tls_;
  std::string ahead_;  // Received, from `taken_` to `received_`, and not yet asked for.
  size_t taken_ = 0;
  size_t received_ = 0;
  bool expects_wait_ = false;
};

}  // namespace vdisk::inline base
