// The three uses of the table of control calls in calls.cc.
#pragma once

#include "node/control/control.h"
#include "node/control/grpc_methods_internal.h"
#include "node/control/held_store.h"

namespace vdisk::node {

// Makes the calls of `control` act directly on `store`, which must outlive them.
void bind_local_calls(Control& control, HeldStore& store);

// Makes the calls of `control` into RPCs over `channel`, which must outlive them.
void bind_remote_calls(Control& control, grpc::Channel& channel);

// Makes `service` answer those RPCs by calling `control`, which must outlive it.
void serve_calls(Control& control, ControlService& service);

}  // namespace vdisk::node
