// The payload arrives on stdin, the result goes to stdout, and stderr is the log.
//
//	CGO_ENABLED=0 GOOS=linux go build -o handler main.go
package main

import (
	"encoding/json"
	"log"
	"os"
)

func main() {
	event := struct{ Name string }{Name: "world"}
	if err := json.NewDecoder(os.Stdin).Decode(&event); err != nil {
		log.Fatal(err)
	}
	result := map[string]string{"greeting": "Hello, " + event.Name}
	if err := json.NewEncoder(os.Stdout).Encode(result); err != nil {
		log.Fatal(err)
	}
}
