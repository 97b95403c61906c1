/* Makes the service a client of another, for the scenarios: see ../README.md. It uses callbacks,
   where the service itself uses a queue. */
#ifndef INTEROP_RELAY_H
#define INTEROP_RELAY_H

#include <alknet.h>

alknet_status relay_register(alknet_handle node, alknet_error **error);

/* Ends a request with the error of a call that it made. */

#endif
