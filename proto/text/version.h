#ifndef FAIRLOCK_PROTO_TEXT_VERSION_H
#define FAIRLOCK_PROTO_TEXT_VERSION_H

/* The release. The pkg-config file and the package take it from this line. */
#define FAIRLOCK_RELEASE "1.2.0"

#endif
