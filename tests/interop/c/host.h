/* The operations that use the process itself: children and signals. */
#ifndef INTEROP_HOST_H
#define INTEROP_HOST_H

#include <alknet.h>

alknet_status host_register(alknet_handle node, alknet_error **error);

#endif
