// Two-way streams of packets over gRPC, with mutual TLS if there is an authority. One thread runs
// them all, and no call waits but poll().
#pragma once

#include <chrono>
#include <memory>
#include <string>

#include "base/ids.h"
#include "base/net/tls.h"
#include "base/unique_fd.h"

namespace vdisk::inline base {

using StreamId = Id<struct StreamTag>;

class Hub {
 public:
  class Events {
   public:
    virtual ~Events() = default;
    // An error ends the stream, and reaches the other end if that dialed.
    virtual Status on_packet(StreamId stream, std::string_view packet) = 0;
    virtual void on_end(StreamId stream, const Error& cause) = 0;
  };

  // `method` is gRPC's name for the streams.
  static std::unique_ptr<Hub> make(std::string method, const Tls& tls, Events& events);
  virtual ~Hub() = default;

  virtual StreamId dial(const std::string& address) = 0;
  // Whether it is open, and has sent all that it was given.
  virtual bool is_ready(StreamId stream) = 0;
  // Only if it is ready. At most 4 MiB.
  virtual void send(StreamId stream, std::string packet) = 0;
  // No event follows.
  virtual void close(StreamId stream) = 0;

  // Waits for something to happen, and then handles all that has.
  virtual void poll(std::chrono::microseconds patience) = 0;

  // These two are for any thread.
  virtual void wake() = 0;
  // Serves a connection that another node has made. It is ended unless it soon brings a packet that
  // on_packet() accepts.
  virtual void adopt(UniqueFd socket) = 0;
};

}  // namespace vdisk::inline base
