#pragma once

#include <atomic>
#include <map>
#include <memory>
#include <string>
#include <thread>

#include "base/unique_fd.h"

struct ssl_ctx_st;

namespace vdisk::test {

// An HTTP server on loopback that gives set answers, to one client at a time.
class WebServer {
 public:
  struct Answer {
    std::string bytes;       // With the status line and headers.
    bool stalls = false;     // After them, it waits for the client to hang up.
    std::string needs = {};  // A request without this text gets status 401.
  };
  using Answers = std::map<std::string, Answer>;  // By path. Any other gets status 404.

  static std::string answer(int status, const std::string& headers, std::string_view body);

  // With TLS if a folder with server-cert.pem and server-key.pem is given.
  explicit WebServer(Answers answers, const std::string& certificates = "");
  WebServer(const WebServer&) = delete;
  ~WebServer();

  // Such as "127.0.0.1:1234".
  const std::string& address() const { return address_; }
  std::string url(const std::string& path) const;
  int requests() const { return requests_; }

 private:
  void serve_client(int client);

  const Answers answers_;
  std::shared_ptr<ssl_ctx_st> tls_;
  UniqueFd listener_;
  std::string address_;
  std::atomic<int> requests_ = 0;
  std::thread thread_;
};

}  // namespace vdisk::test
