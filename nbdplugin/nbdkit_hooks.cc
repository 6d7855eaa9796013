#include "nbdplugin/nbdkit_hooks.h"

#include <dlfcn.h>
#include <poll.h>
#include <pthread.h>
#include <sys/socket.h>

#include <cerrno>
#include <cstdlib>
#include <utility>

#include "nbdplugin/nbd_protocol.h"
#include "nbdplugin/program_imports.h"

namespace vdisk::nbdplugin {
namespace {

// The constants and functions of GnuTLS that the hooks need. The plugin does not link GnuTLS, since
// nbdkit may have been built without it.
struct GnuTls {
  static constexpr ssize_t kAgain = -28;
  static constexpr ssize_t kInterrupted = -52;
  static constexpr int kShutWrite = 1;

  ssize_t (*receive)(void* session, void* bytes, size_t size) = nullptr;
  ssize_t (*send)(void* session, const void* bytes, size_t size) = nullptr;
  int (*bye)(void* session, int how) = nullptr;
};

// These are globals because each hook has the signature of the function that it replaces, and so
// has no argument that could carry them.
GnuTls gnutls;
ClientRegistry* client_registry = nullptr;
thread_local Client* thread_client = nullptr;
thread_local Worker* thread_worker = nullptr;
thread_local bool has_started_worker = false;  // Only a connection's first thread starts workers.
// Holds a new client on nbdkit's main thread, from its accept until that thread polls again.
// hook_pthread_create() passes it on to the connection's first thread.
thread_local std::shared_ptr<Client> accepted_client;

template <typename Call>
ssize_t retry_socket(const Call& call) {
  ssize_t result = call();
  while (result < 0 && (errno == EINTR || errno == EAGAIN)) result = call();
  return result;
}

template <typename Call>
ssize_t retry_tls(const Call& call) {
  ssize_t result = call();
  while (result == GnuTls::kAgain || result == GnuTls::kInterrupted) result = call();
  return result;
}

ssize_t receive_from_client(std::span<char> buffer, const Worker::Receive& from_socket) {
  if (thread_worker != nullptr)
    return static_cast<ssize_t>(thread_worker->receive(buffer, from_socket));
  // During the handshake, nbdkit would read an option of up to 64 MiB from each client. Report the
  // end of the stream instead.
  if (!thread_client->is_attached() && buffer.size() > nbd::kLongestOption) return 0;
  const ssize_t received = from_socket(buffer);
  thread_client->note_handshake_progress();
  return received;
}

bool is_client_socket(int fd) { return thread_client != nullptr && thread_client->has_socket(fd); }

ssize_t hook_read(int fd, void* buffer, size_t size) {
  if (!is_client_socket(fd)) return ::read(fd, buffer, size);
  return receive_from_client({static_cast<char*>(buffer), size}, [fd](std::span<char> part) {
    return retry_socket([&] { return ::read(fd, part.data(), part.size()); });
  });
}

// A build of nbdkit with _FORTIFY_SOURCE may call __read_chk() in place of read().
ssize_t hook_checked_read(int fd, void* buffer, size_t size, size_t buffer_size) {
  VDISK_CHECK(size <= buffer_size);
  return hook_read(fd, buffer, size);
}

ssize_t hook_send(int fd, const void* bytes, size_t size, int flags) {
  if (thread_worker == nullptr || !is_client_socket(fd)) return ::send(fd, bytes, size, flags);
  thread_worker->send({static_cast<const char*>(bytes), size}, [=](std::span<const char> part) {
    return retry_socket([&] { return ::send(fd, part.data(), part.size(), flags); });
  });
  return static_cast<ssize_t>(size);
}

ssize_t hook_tls_receive(void* session, void* buffer, size_t size) {
  if (thread_client == nullptr) return gnutls.receive(session, buffer, size);
  return receive_from_client({static_cast<char*>(buffer), size}, [=](std::span<char> part) {
    return retry_tls([&] { return gnutls.receive(session, part.data(), part.size()); });
  });
}

ssize_t hook_tls_send(void* session, const void* bytes, size_t size) {
  if (thread_worker == nullptr) return gnutls.send(session, bytes, size);
  thread_worker->send({static_cast<const char*>(bytes), size}, [=](std::span<const char> part) {
    return retry_tls([&] { return gnutls.send(session, part.data(), part.size()); });
  });
  return static_cast<ssize_t>(size);
}

// nbdkit calls gnutls_bye() with kShutWrite when a connection fails. A worker may then be sending
// on the same session, which GnuTLS does not allow, so the socket is shut down instead. nbdkit
// calls it again at the close, where it would wait for ever for the client's answer. That call is
// made not to wait.
int hook_tls_bye(void* session, int how) {
  if (thread_client == nullptr) return gnutls.bye(session, how);
  if (how == GnuTls::kShutWrite) thread_client->disconnect();
  return thread_client->is_disconnected() ? 0 : gnutls.bye(session, GnuTls::kShutWrite);
}

int hook_close(int fd) {
  Client* const client = thread_client != nullptr ? thread_client : accepted_client.get();
  if (client == nullptr || !client->has_socket(fd)) return ::close(fd);
  client->close_socket();
  return 0;
}

void* hook_realloc(void* old, size_t size) {
  void* const moved = std::realloc(old, size);
  if (thread_worker != nullptr && moved != nullptr) thread_worker->note_allocation(moved, size);
  return moved;
}

bool is_listener(int fd) {
  int value = 0;
  socklen_t size = sizeof value;
  return ::getsockopt(fd, SOL_SOCKET, SO_ACCEPTCONN, &value, &size) == 0 && value != 0;
}

// nbdkit's main thread waits here, and then accepts from each listening socket that is readable. To
// keep it from accepting a client that is not admitted, the hook hides that socket's event.
int hook_poll(pollfd* fds, nfds_t count, int timeout) {
  accepted_client.reset();
  int ready = ::poll(fds, count, timeout);
  if (ready <= 0 || client_registry == nullptr || thread_client != nullptr) return ready;
  for (pollfd& one : std::span(fds, count)) {
    if ((one.revents & POLLIN) == 0 || !is_listener(one.fd) || client_registry->admit(one.fd))
      continue;
    one.revents = 0;
    --ready;
  }
  return ready;
}

int hook_accept(int listener, sockaddr* address, socklen_t* length, int flags) {
  const int socket = ::accept4(listener, address, length, flags);
  if (socket >= 0 && client_registry != nullptr) accepted_client = client_registry->add(socket);
  return socket;
}

struct ThreadStart {
  void* (*routine)(void*);
  void* argument;
  // Set only for a connection's first thread, which outlives its workers and so owns the client.
  std::shared_ptr<Client> owned;
  Client* client;
};

void* run_client_thread(void* pointer) {
  const std::unique_ptr<ThreadStart> start(static_cast<ThreadStart*>(pointer));
  thread_client = start->client;
  if (start->owned) return start->routine(start->argument);
  Worker worker(client_registry->clock(), *start->client, client_registry->worker_budget());
  thread_worker = &worker;
  void* const result = start->routine(start->argument);
  thread_worker = nullptr;
  return result;
}

int start_client_thread(pthread_t* thread, const pthread_attr_t* attributes,
                        const ThreadStart& start) {
  auto* const copy = new ThreadStart(start);
  const int error = ::pthread_create(thread, attributes, run_client_thread, copy);
  if (error != 0) delete copy;
  return error;
}

// Starts a thread that nbdkit cannot do without, and drops the client if that fails.
int start_needed_thread(pthread_t* thread, const pthread_attr_t* attributes,
                        const ThreadStart& start) {
  int error = start_client_thread(thread, attributes, start);
  // check_headroom() for a later client may take all the remaining threads for a moment, so retry.
  for (int tries = 0; error == EAGAIN && tries < 500; ++tries) {
    Clock::system().sleep(std::chrono::milliseconds(10));
    error = start_client_thread(thread, attributes, start);
  }
  if (error == 0) return 0;
  // nbdkit takes this error for a failure of the connection, while the workers that it has already
  // started may have requests. Those must be finished first; see worker.h.
  start.client->disconnect_and_drain(0);
  client_registry->note_lack_of_threads();
  return error;
}

// A worker of a connection that has ended only frees its argument. It gets a small stack and is
// joined at once, so that many connections can end together on a server that is near its limits.
// The id that nbdkit gets is the caller's own, which hook_pthread_join() knows to skip.
int run_unneeded_worker(pthread_t* thread, const ThreadStart& start) {
  constexpr size_t kStackBytes = 512 << 10;
  pthread_attr_t small;
  ::pthread_attr_init(&small);
  ::pthread_attr_setstacksize(&small, kStackBytes);
  const int error = start_needed_thread(thread, &small, start);
  ::pthread_attr_destroy(&small);
  if (error != 0) return error;
  ::pthread_join(std::exchange(*thread, ::pthread_self()), nullptr);
  return 0;
}

// nbdkit's main thread starts one thread for each connection. That thread starts all the workers in
// a loop, and then only joins them. The workers take turns at reading a request, and need nothing
// from each other or from that thread. So the hook holds the loop up until the connection needs
// its next worker. It also tells each new thread which client it serves.
int hook_pthread_create(pthread_t* thread, const pthread_attr_t* attributes,
                        void* (*routine)(void*), void* argument) {
  Client* const client = thread_client != nullptr ? thread_client : accepted_client.get();
  if (client == nullptr) return ::pthread_create(thread, attributes, routine, argument);
  const ThreadStart start{routine, argument, accepted_client, client};
  if (start.owned) return start_needed_thread(thread, attributes, start);
  if (!std::exchange(has_started_worker, true)) {
    client->note_worker_started();
    return start_needed_thread(thread, attributes, start);
  }
  // A shortage of threads must not fail a connection. It goes on with the workers that it has.
  while (client->await_need_for_worker()) {
    if (client_registry->admit_worker() && start_client_thread(thread, attributes, start) == 0) {
      client->note_worker_started();
      return 0;
    }
    client->note_worker_denied(std::chrono::milliseconds(250));
  }
  return run_unneeded_worker(thread, start);
}

int hook_pthread_join(pthread_t thread, void** result) {
  if (!has_started_worker || ::pthread_equal(thread, ::pthread_self()) == 0)
    return ::pthread_join(thread, result);
  if (result != nullptr) *result = nullptr;
  return 0;
}

template <typename Function>
bool redirect(const char* name, Function* hook) {
  return redirect_import(name, reinterpret_cast<void*>(hook));
}

template <typename Function>
bool redirect_tls(const char* name, Function*& original, Function* hook) {
  original = reinterpret_cast<Function*>(::dlsym(RTLD_DEFAULT, name));
  return original != nullptr && redirect(name, hook);
}

}  // namespace

bool install_hooks() {
  const bool has_tls = program_imports("gnutls_record_recv");
  return redirect("read", hook_read) && redirect("send", hook_send) &&
         redirect("close", hook_close) && redirect("realloc", hook_realloc) &&
         redirect("poll", hook_poll) && redirect("accept4", hook_accept) &&
         redirect("pthread_join", hook_pthread_join) &&
         redirect("pthread_create", hook_pthread_create) &&
         (!program_imports("__read_chk") || redirect("__read_chk", hook_checked_read)) &&
         (!has_tls || (redirect_tls("gnutls_record_recv", gnutls.receive, hook_tls_receive) &&
                       redirect_tls("gnutls_record_send", gnutls.send, hook_tls_send) &&
                       redirect_tls("gnutls_bye", gnutls.bye, hook_tls_bye)));
}

void start_hooks(ClientRegistry& clients) { client_registry = &clients; }

Client* current_client() { return thread_client; }
Worker* current_worker() { return thread_worker; }

}  // namespace vdisk::nbdplugin
