// Two-way streams of packets between nodes, over gRPC, with mutual TLS if there is an authority.
#pragma once

#include <functional>
#include <map>
#include <memory>
#include <string>

#include "base/net/tls.h"

namespace vdisk::inline base {

// kInvalid unless it is HOST:PORT or [HOST]:PORT. `what` is for the message.
Status check_address(const std::string& address, std::string_view what);

// One thread may send while another receives. A packet has at most 4 MiB.
class Stream {
 public:
  virtual ~Stream() = default;

  // Both wait, and give false once the stream has ended.
  virtual bool send(std::string packet) = 0;
  virtual bool receive(std::string& packet) = 0;
  // Ends it, from any thread.
  virtual void cancel() = 0;
};

class DialedStream : public Stream {
 public:
  // Waits for the connection, or for the attempt at one to fail. cancel() ends the wait.
  virtual void begin() = 0;
  // Why it ended. Only once it has, and nothing else is using it.
  virtual Error finish() = 0;
};

// A connection to a node, which is remade as needed. Thread-safe.
class Dialer {
 public:
  static std::unique_ptr<Dialer> to(const std::string& address, const Tls& tls);
  virtual ~Dialer() = default;

  virtual std::unique_ptr<DialedStream> stream(const std::string& service) = 0;
};

// Runs each stream on a thread of its own. Destroying it cancels them, and waits.
class Listener {
 public:
  // The error reaches the other end.
  using Service = std::function<Status(Stream&)>;
  using Services = std::map<std::string, Service>;

  static Result<std::unique_ptr<Listener>> start(const std::string& address, const Tls& tls,
                                                 const Services& services);
  virtual ~Listener() = default;
};

}  // namespace vdisk::inline base
