// Command service stands in for a real service in the demo, which therefore needs no registry.
package main

import (
	"context"
	"log"
	"os"
	"os/signal"
	"syscall"
	"time"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) > 1 {
		log.Fatal("version 2 cannot read its settings")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	log.Print("started")
	for {
		select {
		case <-ctx.Done():
			log.Print("stopping")
			return
		case <-time.After(10 * time.Second):
			log.Print("still serving")
		}
	}
}
