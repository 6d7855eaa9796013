#include "metastore/cluster/etcd.h"

#include <grpcpp/channel.h>

#include <list>
#include <optional>

#include "base/mutex.h"
#include "base/rpc/channel.h"
#include "base/text.h"
#include "metastore/cluster/etcd.grpc.pb.h"

namespace vdisk::metastore {
namespace {

using namespace std::chrono_literals;
namespace api = etcdserverpb;

struct Endpoint {
  Endpoint(std::string where, const std::shared_ptr<grpc::Channel>& channel)
      : address(std::move(where)),
        kv(channel),
        lease(channel),
        auth(channel),
        maintenance(channel) {}

  const std::string address;
  api::KV::Stub kv;
  api::Lease::Stub lease;
  api::Auth::Stub auth;
  api::Maintenance::Stub maintenance;
  // Unset before a login, and "" if authentication is off. GrpcEtcd::mutex_ guards it.
  std::optional<std::string> token;
};

Failure failure_of(const Endpoint& endpoint, const grpc::Status& status) {
  Code code = Code::kUnavailable;
  if (status.error_code() == grpc::NOT_FOUND) code = Code::kNotFound;
  if (status.error_code() == grpc::PERMISSION_DENIED ||
      status.error_code() == grpc::UNAUTHENTICATED ||
      status.error_code() == grpc::INVALID_ARGUMENT) {
    code = Code::kDenied;
  }
  const std::string text = one_line(status.error_message());
  const auto says = [&](const char* part) { return text.find(part) != std::string::npos; };
  return fail(code, "etcd at {}: {}{}", endpoint.address, text,
              says("space exceeded") ? kEtcdQuotaAdvice
              : says("no leader")    ? "; start most of etcd's members"
              : says("authentication failed") || says("user name is empty")
                  ? "; check --etcd-user and --etcd-password-file, which 'vdisk cluster join' sets"
                  : "");
}

class GrpcEtcd final : public Etcd {
 public:
  GrpcEtcd(const EtcdAccess& access, std::chrono::milliseconds timeout)
      : access_(access), timeout_(timeout) {
    VDISK_CHECK(!access.endpoints.empty());
    for (const std::string& address : access.endpoints) {
      // etcd hangs up on a client that pings more often than every five seconds.
      endpoints_.emplace_back(address, open_channel(address, access.tls, "", 6s));
    }
  }

  Result<std::vector<Value>> get(const std::string& key, const std::string& end) override {
    api::RangeRequest request;
    request.set_key(key);
    request.set_range_end(end);
    api::RangeResponse response;
    VDISK_TRY(call(
        [&](Endpoint& at, auto* context) { return at.kv.Range(context, request, &response); }));
    std::vector<Value> values;
    for (const auto& found : response.kvs()) {
      values.push_back({found.key(), found.value(), found.mod_revision()});
    }
    return values;
  }

  Result<int64_t> swap(const std::string& key, int64_t revision,
                       const std::string& value) override {
    api::TxnRequest request;
    auto& compare = *request.add_compare();
    compare.set_target(api::TxnRequest::Compare::MOD);
    compare.set_key(key);
    compare.set_mod_revision(revision);
    auto& put = *request.add_success()->mutable_put();
    put.set_key(key);
    put.set_value(value);
    api::TxnResponse response;
    VDISK_TRY(
        call([&](Endpoint& at, auto* context) { return at.kv.Txn(context, request, &response); }));
    if (response.succeeded()) return response.header().revision();
    return fail(Code::kConflict, "a key in etcd changed meanwhile; try again");
  }

  Result<Lease> grant(std::chrono::seconds time) override {
    api::LeaseGrantRequest request;
    request.set_ttl(time.count());
    api::LeaseState state;
    VDISK_TRY(call([&](Endpoint& at, auto* context) {
      return at.lease.LeaseGrant(context, request, &state);
    }));
    return state.id();
  }

  Status put(const std::string& key, const std::string& value, Lease lease) override {
    api::PutRequest request;
    request.set_key(key);
    request.set_value(value);
    request.set_lease(lease);
    api::Nothing nothing;
    return call([&](Endpoint& at, auto* context) { return at.kv.Put(context, request, &nothing); });
  }

  Status renew(Lease lease) override {
    api::LeaseName name;
    name.set_id(lease);
    api::LeaseState state;
    VDISK_TRY(call([&](Endpoint& at, auto* context) {
      const auto stream = at.lease.LeaseKeepAlive(context);
      stream->WriteLast(name, {});
      while (stream->Read(&state)) {
      }
      return stream->Finish();
    }));
    if (state.ttl() > 0) return {};
    return fail(Code::kNotFound, "the lease in etcd has ended");
  }

  Status revoke(Lease lease) override {
    api::LeaseName name;
    name.set_id(lease);
    api::Nothing nothing;
    return call(
        [&](Endpoint& at, auto* context) { return at.lease.LeaseRevoke(context, name, &nothing); });
  }

  Result<std::vector<std::string>> alarms() override {
    api::StatusResponse response;
    VDISK_TRY(call([&](Endpoint& at, auto* context) {
      return at.maintenance.Status(context, api::Nothing(), &response);
    }));
    return std::vector<std::string>(response.errors().begin(), response.errors().end());
  }

 private:
  // A login gets two more seconds than other calls, since etcd takes a while to hash a password.
  grpc::Status log_in(Endpoint& endpoint, std::optional<std::string>& token) {
    api::AuthenticateRequest request;
    request.set_name(access_.user);
    request.set_password(access_.password);
    api::AuthenticateResponse response;
    grpc::ClientContext context;
    context.set_deadline(deadline_in(timeout_ + 2s));
    context.AddMetadata("hasleader", "true");
    grpc::Status status = endpoint.auth.Authenticate(&context, request, &response);
    const bool is_open = status.error_message().ends_with("authentication is not enabled");
    if (!status.ok() && !is_open) return status;
    token = response.token();
    return grpc::Status::OK;
  }

  template <typename Call>
  grpc::Status attempt(Endpoint& endpoint, std::optional<std::string>& token, const Call& run) {
    if (!access_.user.empty() && !token) {
      if (grpc::Status status = log_in(endpoint, token); !status.ok()) return status;
    }
    grpc::ClientContext context;
    context.set_deadline(deadline_in(timeout_));
    // With this, a member that is cut off from etcd's leader fails the call, and does not hang.
    context.AddMetadata("hasleader", "true");
    if (token && !token->empty()) context.AddMetadata("token", *token);
    return run(endpoint, &context);
  }

  template <typename Call>
  Status call(const Call& run) {
    MutexLock lock(mutex_);
    Endpoint& endpoint = endpoints_.front();
    std::optional<std::string> token = endpoint.token;
    lock.unlock();

    const bool had_token = token.has_value();
    grpc::Status status = attempt(endpoint, token, run);
    // The token has expired, or authentication has been turned on. The call did nothing.
    if (had_token && (status.error_code() == grpc::UNAUTHENTICATED ||
                      status.error_code() == grpc::INVALID_ARGUMENT)) {
      token.reset();
      status = attempt(endpoint, token, run);
    }
    lock.lock();
    // Almost any failure may be the token's fault. An etcd that was restored from a backup does not
    // refuse a token that is newer than its state, but waits to catch up until the call times out.
    const bool is_token_good = status.ok() || status.error_code() == grpc::NOT_FOUND ||
                               status.error_code() == grpc::RESOURCE_EXHAUSTED;
    endpoint.token = is_token_good ? token : std::nullopt;
    if (status.ok()) return {};

    Failure failure = failure_of(endpoint, status);
    if (failure.value().code == Code::kUnavailable && &endpoints_.front() == &endpoint) {
      endpoints_.splice(endpoints_.end(), endpoints_, endpoints_.begin());
    }
    return failure;
  }

  const EtcdAccess access_;
  const std::chrono::milliseconds timeout_;
  Mutex mutex_;
  std::list<Endpoint> endpoints_ VDISK_GUARDED_BY(mutex_);  // Calls go to the first.
};

}  // namespace

std::unique_ptr<Etcd> Etcd::connect(const EtcdAccess& access, std::chrono::milliseconds timeout) {
  return std::make_unique<GrpcEtcd>(access, timeout);
}

}  // namespace vdisk::metastore
