// Package greeter is an ordinary grpc-go service. It knows nothing of alknet.
package greeter

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/alknet-go/alknet/examples/adaptor/greetpb"
)

const maxGuests = 100

var hellos = map[string]string{"en": "Hello", "es": "Hola", "fr": "Bonjour"}

// Server implements greet.v1.Greeter.
type Server struct {
	greetpb.UnimplementedGreeterServer
}

// SayHello greets one person, in the language that the metadata asks for.
func (Server) SayHello(ctx context.Context, person *greetpb.Person) (*greetpb.Greeting, error) {
	language := "en"
	if asked := metadata.ValueFromIncomingContext(ctx, "language"); len(asked) > 0 {
		language = asked[0]
	}
	if hellos[language] == "" {
		return nil, status.Errorf(codes.NotFound, "no greeting in %s", language)
	}
	return greet(language, person.GetName()), nil
}

// SayHellos greets a person in every language.
func (Server) SayHellos(person *greetpb.Person, stream grpc.ServerStreamingServer[greetpb.Greeting]) error {
	for _, language := range slices.Sorted(maps.Keys(hellos)) {
		if err := stream.Send(greet(language, person.GetName())); err != nil {
			return err
		}
	}
	return nil
}

// GreetAll greets everyone at once.
func (Server) GreetAll(stream grpc.ClientStreamingServer[greetpb.Person, greetpb.Greeting]) error {
	var names []string
	for len(names) <= maxGuests {
		person, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return stream.SendAndClose(greet("en", strings.Join(names, " and ")))
		}
		if err != nil {
			return err
		}
		names = append(names, person.GetName())
	}
	return status.Errorf(codes.ResourceExhausted, "more than %d people", maxGuests)
}

// GreetEach greets each person as they come.
func (Server) GreetEach(stream grpc.BidiStreamingServer[greetpb.Person, greetpb.Greeting]) error {
	for {
		person, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		if err := stream.Send(greet("en", person.GetName())); err != nil {
			return err
		}
	}
}

func greet(language, name string) *greetpb.Greeting {
	return &greetpb.Greeting{Text: hellos[language] + ", " + name}
}
